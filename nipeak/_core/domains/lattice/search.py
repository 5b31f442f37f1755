"""Find the local maxima of a spline."""

import numpy as np
from scipy import ndimage

from ...arrays import Bools, Floats, Ints, flat_strides, interior, lookup, positive_definite
from ...peaks import FlatTops, Peaks, first_of_each
from .spline import Spline

_MAX_STEPS = 80
_LONGEST_STEP = 0.5
_CONVERGED = 1e-7
# Climbs that end this close, in voxels, have found one peak.
_SAME_PEAK = 1e-3


def find_peaks(
    field: Spline,
    above: float,
    sign: int = 1,
    *,
    flat: FlatTops | None = None,
) -> Peaks:
    """Return the peaks of ``sign * field`` higher than `above`.

    `flat` is the map's own `plateaus`, when `field` hides them under added noise.
    """
    samples = sign * field.samples
    flat_tops, tops = flat or plateaus(samples, field.mask)
    searched = field.mask & ~flat_tops
    # The spline is never twice as high as its highest voxel nearby, so lower voxels are skipped.
    index = np.flatnonzero(np.pad(searched, 1) & (samples > above - abs(above) / 2))
    highest = _is_highest(samples, field.mask, index)
    concave, ceiling, offset = _axis_parabolas(samples, index)
    likely = (highest | concave) & (ceiling > above)
    voxels = np.column_stack(np.unravel_index(index[likely], samples.shape)) - 1.0
    highest = highest[likely]
    start = np.where(highest[:, None], voxels, voxels + offset[likely])
    promising = highest | _newton_lands_close(field, start, sign)
    voxels, start, highest = voxels[promising], start[promising], highest[promising]

    reached = ascend(field, start, np.full(len(start), sign))
    smooth = reached.flag == ""
    regular = reached[smooth & ~lookup(flat_tops, reached.position)]
    regular = regular[first_of_each(regular.position, _SAME_PEAK)]

    rim = voxels[highest & ~smooth]
    rim = rim[first_of_each(rim, 1.5)]
    on_rim = Peaks.flagged(rim, sign * lookup(field.values, rim), sign, "edge", field.ndim)
    level = sign * lookup(field.values, tops)
    return Peaks.join([regular, on_rim]).with_plateaus(tops, level, sign, above)


def highest_voxels(field: Spline, above: float, sign: int, searched: Bools) -> Ints:
    """Return the (n, d) voxels that no neighbour exceeds, one for any that tie."""
    samples = sign * field.samples
    index = np.flatnonzero(np.pad(searched, 1) & (samples > above))
    index = index[_is_highest(samples, field.mask, index)]
    voxels = np.column_stack(np.unravel_index(index, samples.shape)) - 1
    return voxels[first_of_each(voxels * 1.0, 1.5)]


def _is_highest(samples: Floats, mask: Bools, index: Ints) -> Bools:
    """Test voxels against their in-mask neighbours that share a face or an edge."""
    flat = np.where(np.pad(mask, 1), samples, -np.inf).reshape(-1)
    offsets = np.argwhere(ndimage.generate_binary_structure(mask.ndim, 2)) - 1
    alive = np.arange(len(index))
    for step in offsets @ flat_strides(samples.shape):
        alive = alive[flat[index[alive]] >= flat[index[alive] + step]]
    highest = np.zeros(len(index), bool)
    highest[alive] = True
    return highest


def _axis_parabolas(samples: Floats, index: Ints) -> tuple[Bools, Floats, Floats]:
    """Mark voxels that may be beside a peak. A peak on a slope need not have a highest voxel.

    Also return a height that a peak in each voxel stays under, which allows twice the rise of
    parabolas over half a voxel, and the (n, d) offset in it at which its parabolas are highest.
    """
    flat, steps = samples.reshape(-1), flat_strides(samples.shape)[:, None]
    value, before, after = flat[index], flat[index - steps], flat[index + steps]
    bend, slope = 2 * value - before - after, (after - before) / 2
    close = (np.abs(slope) < 1.5 * bend).all(axis=0)
    offset = np.clip(slope / np.where(close, bend, np.inf), -0.5, 0.5).T
    return close, value + np.abs(bend).sum(axis=0) / 4, offset


def _newton_lands_close(field: Spline, points: Floats, sign: int) -> Bools:
    """Test whether the local quadratic has its maximum within a voxel."""
    _, gradient, hessian = field.derivatives(points)
    close = positive_definite(-sign * hessian)
    step = np.linalg.solve(hessian[close], gradient[close, :, None])
    close[close] = np.abs(step).max(axis=(1, 2)) < 1
    return close


def ascend(field: Spline, start: Floats, sign: Ints) -> Peaks:
    """Return the top of ``sign * field`` above each (n, d) point, "edge" if not smooth."""
    position = _climb(field, start, sign)
    value, gradient, hessian = field.derivatives(position)
    curvature = -sign[:, None, None] * hessian
    smooth = (
        lookup(interior(field.mask), position)
        & positive_definite(curvature)
        & (np.abs(gradient).max(axis=1) < 1e-4 * (1 + np.abs(value)))
    )
    curvature[~smooth] = np.nan
    return Peaks(
        position, sign * value, curvature, sign, np.where(smooth, "", "edge").astype(object)
    )


def _climb(field: Spline, start: Floats, sign: Ints) -> Floats:
    """Go uphill by damped Newton steps, until a maximum or the outside of the mask."""
    position = start.copy()
    height = np.full(len(start), -np.inf)
    step = np.zeros_like(start)
    active = np.arange(len(start))
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        value, gradient, hessian = field.derivatives(position[active] + step[active])
        rose = sign[active] * value >= height[active] - 1e-12 * np.abs(value)
        moved = active[rose]
        position[moved] += step[moved]
        height[moved] = sign[moved] * value[rose]
        step[active[~rose]] /= 2
        own = sign[moved, None]
        newton = _uphill_step(own * gradient[rose], own[..., None] * hessian[rose])
        length = np.linalg.norm(newton, axis=1, keepdims=True)
        step[moved] = newton / np.maximum(length / _LONGEST_STEP, 1)
        moving = np.abs(step[active]).max(axis=1) > _CONVERGED
        active = active[moving & lookup(field.mask, position[active])]
    return position


def _uphill_step(gradient: Floats, hessian: Floats) -> Floats:
    """Return Newton's step. Where the field is not concave, absolute eigenvalues keep it uphill."""
    step, concave = np.empty_like(gradient), positive_definite(-hessian)
    damped = 1e-12 * np.eye(gradient.shape[1]) - hessian[concave]
    step[concave] = np.linalg.solve(damped, gradient[concave, :, None])[..., 0]
    bend, axes = np.linalg.eigh(hessian[~concave])
    along = np.einsum("nij,ni->nj", axes, gradient[~concave]) / (np.abs(bend) + 1e-12)
    step[~concave] = np.einsum("nij,nj->ni", axes, along)
    return step


def plateaus(samples: Floats, mask: Bools) -> FlatTops:
    """Return the voxels on and beside all positive flat tops, and a central voxel of each.

    `samples` is padded by one voxel. The spline rings around a flat top, and its
    ripples are not peaks.

    Equal voxels that fill a block at most two wide are what a symmetric peak
    between voxels gives. They are a flat top only at a level where the map clips.
    """
    padded_mask = np.pad(mask, 1)
    flat = np.where(padded_mask, samples, -np.inf).reshape(-1)
    tied = flat == flat.max()
    for step in flat_strides(samples.shape):
        equal = flat[step:] == flat[:-step]
        tied[step:] |= equal
        tied[:-step] |= equal
    index = np.flatnonzero(tied & (flat > 0))
    index = index[_is_highest(samples, mask, index)]
    flat_tops, centres = np.zeros(mask.shape, bool), []
    if len(index) > 2:
        level = np.zeros(samples.shape, bool)
        level.reshape(-1)[index] = True
        labels, _ = ndimage.label(level, ndimage.generate_binary_structure(mask.ndim, 2))
        groups = [
            np.column_stack(g) for g in ndimage.value_indices(labels, ignore_value=0).values()
        ]
        wide = [len(g) > 2 and not _is_small_block(g) for g in groups]
        at_top = [samples[tuple(g[0])] == flat.max() for g in groups]
        clipped = np.any(np.logical_and(wide, at_top))
        for group, is_wide, is_top in zip(groups, wide, at_top, strict=True):
            if is_wide or (clipped and is_top):
                flat_tops[tuple(group.T - 1)] = True
                spread = ((group - group.mean(axis=0)) ** 2).sum(axis=1)
                centres.append(group[spread.argmin()] - 1.0)
    if centres:
        flat_tops = np.asarray(ndimage.maximum_filter(flat_tops, 3))
    return FlatTops(flat_tops, np.reshape(centres, (-1, mask.ndim)))


def _is_small_block(voxels: Ints) -> bool:
    sides = np.ptp(voxels, axis=0) + 1
    return bool(sides.max() <= 2 and sides.prod() == len(voxels))
