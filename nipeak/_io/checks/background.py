"""Which voxels of a map hold data, whatever was written in the others.

Packages write zero or NaN where there are no data. Later handling turns that into a
constant (the offset of scaled integers, p = 1 as a z), or into *dust*: the tiny values
that spline or sinc interpolation scatters around the brain. Either shows as a *crowded
level*, a narrow range that holds far more of the values than noise would put there.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy import ndimage

from ..._core.arrays import Bools, Floats, overlap

_SAMPLE = 8000
SLAB = 8  # voxels, at most
# A level is crowded if this share of the values lies at it.
_CROWD = 0.05
# Shares of a background in an outer layer: enough to show interpolation, and to matter.
_CLEAR_MIXING, _FAINT_MIXING = 0.06, 0.025
# Dust below this share of its reach may be only rounding error, as a Fourier filter leaves.
_NEGLIGIBLE = 1e-4


def has_data(values: Floats, within: Bools | None = None, *, standardized: bool = False) -> Bools:
    """Return the voxels of `within` that hold data. A `standardized` map has unit noise.

    Zero and NaN are left out first. Then a constant or dust is left out if it surrounds the
    other values, with the layers that it was mixed into. Last, zeros among the data are put
    back if the map was rounded so coarsely that they are values.
    """
    filled = np.isfinite(values) & (values != 0)
    within = np.ones_like(filled) if within is None else within
    everywhere, blank = sample(values, filled), 0.0
    level, width = _crowded_level(everywhere)
    genuine = width == 0 and _is_level_of_data(values, level, filled, everywhere)
    if width == 0 and not genuine and _surrounds(values == level, filled):
        blank, filled = level, filled & (values != level)
        everywhere = sample(values, filled)
    data: Bools = filled & within
    inside = everywhere if np.array_equal(data, filled) else sample(values, data)
    if not inside.size:
        return data
    if not genuine and (dust := _dust_range(everywhere, inside, standardized)):
        level, reach = dust
        distance = np.abs(values - level)
        background = _outer_parts(~filled | (distance < reach))
        if _surrounds(background, filled) and _holds_noise(
            values, data & ~background, standardized
        ):
            distance = distance / reach
            if _is_rounding_error(distance, filled):
                return data & ~_outer_parts(~filled | (distance < _NEGLIGIBLE))
            # Ringing leaves thin shells around the data, and overshoots in their outer layer.
            kept = thick(filled & ~background, 2)
            return _without_mixed_layers(values, data & kept & ~shell(kept), level, _FAINT_MIXING)
    if blank:
        data = _without_mixed_layers(values, data, blank, _CLEAR_MIXING)
    return data | _rounded_to_blank(values, blank, data, within, inside, standardized)


def _is_rounding_error(distance: Floats, filled: Bools) -> bool:
    """Whether dust is all `_NEGLIGIBLE`, so that the data beside it are whole.

    Ringing dies away gradually, so it has a layer or more of voxels just above that size.
    """
    above = filled & (distance > _NEGLIGIBLE)
    just_above = np.count_nonzero(above & (distance < 10 * _NEGLIGIBLE))
    return bool(
        just_above < 0.01 * np.count_nonzero(shell(above)) and _surrounds(filled & ~above, filled)
    )


def _dust_range(
    everywhere: Floats, inside: Floats, standardized: bool
) -> tuple[float, float] | None:
    """Return the level at which an image's values crowd as noise never does, and its reach.

    A statistic's noise is the same everywhere. An effect's is much lower in white matter
    and air than in grey matter, so it takes more to call part of such a map dust.
    """
    level, width = _crowded_level(everywhere)
    distances = np.abs(inside - level)
    amplitude = _amplitude(distances)
    if standardized:
        unit = min(amplitude, 1.0)
        crowded, reach = width < 0.01 * unit, 0.15 * unit
    else:
        near = np.mean(np.abs(everywhere - level) < 0.01 * amplitude)
        crowded, reach = width < 5e-4 * amplitude and bool(near > 0.25), 0.06 * amplitude
    if not crowded:
        return None
    if not standardized or abs(level) > 1:  # ringing grows with the step up to the data
        reach = max(reach, 0.4 * abs(_offset_from_data(inside[distances > amplitude / 2], level)))
    return level, reach


def sample(values: Floats, where: Bools) -> Floats:
    """Return some thousands of the values in `where`, evenly spread and sorted."""
    step = max(int((np.count_nonzero(where) / _SAMPLE) ** (1 / values.ndim) + 0.5), 1)
    lattice = tuple(slice(None, None, step if size > 4 * step else 1) for size in values.shape)
    chosen = values[lattice][where[lattice]]
    return np.sort(chosen if chosen.size else values[where])


def thick(region: Bools, side: int) -> Bools:
    """Return the voxels of `region` that lie in a cube of it, which the image's edge may cut."""
    steps = np.arange(side) - side // 2
    for _ in range(2):  # erode the region, and then what that leaves out of it
        for axis in range(region.ndim):
            region = _eroded(region, axis, steps)
        region, steps = ~region, -steps
    return region


def shell(region: Bools) -> Bools:
    """Return the outermost voxels of `region`. The faces of a thin slab are not its outside."""
    inner = _inner(region)
    for axis, size in enumerate(region.shape):
        if size > SLAB:
            np.moveaxis(inner, axis, 0)[[0, -1]] = False
    return region & ~inner


def _inner(region: Bools) -> Bools:
    """Return the voxels of `region` that share no face with a voxel outside it."""
    return reduce(np.logical_and, (_eroded(region, k, (-1, 1)) for k in range(region.ndim)))


def _eroded(region: Bools, axis: int, steps: Iterable[int]) -> Bools:
    """Keep the voxels from which no step along an axis lands outside `region`, within the image.

    SciPy's filters take ten times as long, and every subject's map may need several.
    """
    kept, unit = region.copy(order="K"), np.eye(region.ndim, dtype=int)[axis]
    for here, there in (overlap(step * unit) for step in steps):
        kept[here] &= region[there]
    return kept


def is_noisy(values: Floats, data: Bools, amplitude: float = 1.0) -> bool:
    """Whether the data have the many low tops that noise has, and a phantom has not."""
    count = 0
    for signed in (values, -values):
        filled = np.where(data, signed, -np.inf)
        tops = signed[data & (filled == ndimage.maximum_filter(filled, 3))]
        count += len(np.unique(tops[(tops > 0.3 * amplitude) & (tops < 2.5 * amplitude)]))
    return count >= 5


def _holds_noise(values: Floats, data: Bools, standardized: bool) -> bool:
    """Ask `is_noisy`, after centring and scaling a map that is not a statistic."""
    if not data.any() or standardized:
        return is_noisy(values, data)
    centred = values - np.median(values[data])
    return is_noisy(centred, data, _amplitude(centred[data]))


def _offset_from_data(values: Floats, level: float) -> float:
    """Return how far `level` lies from the values, if that is well outside them; else zero."""
    if not values.size:
        return 0.0
    if values.size > 4 * _SAMPLE:  # a sample shows at once that most levels are well inside
        low, centre, high = np.percentile(values[:: values.size // _SAMPLE], [30, 50, 70])
        if abs(level - centre) < 1.5 * (high - low):
            return 0.0
    low, centre, high = np.percentile(values, [30, 50, 70])
    return float(level - centre) if abs(level - centre) > 2.5 * (high - low) else 0.0


def _crowded_level(ordered: Floats) -> tuple[float, float]:
    """Return the middle and width of the narrowest range that holds a crowd of the values."""
    count = max(int(_CROWD * len(ordered)), 20)
    if len(ordered) <= 2 * count:
        return 0.0, np.inf
    widths = ordered[count:] - ordered[:-count]
    start = int(widths.argmin())
    return float(ordered[start + count // 2]), float(widths[start])


def _amplitude(values: Floats) -> float:
    """Return a robust magnitude: a quantile of the absolute values, weighted by their roots.

    The weights discount the many tiny values of dust, and the quantile a few spikes.
    """
    sizes = np.sort(np.abs(values))
    weights = np.cumsum(np.sqrt(sizes))
    return float(sizes[np.searchsorted(weights, 0.6 * weights[-1])])


def _surrounds(region: Bools, filled: Bools) -> bool:
    """Whether `region` lies around the other values, unlike a clipped top or a coarse level."""
    outside = shell(filled)
    reached = np.count_nonzero(region & outside)
    return bool(
        reached > 0.4 * np.count_nonzero(outside)
        and np.count_nonzero(thick(region | ~filled, 3) & region) > 0.8 * np.count_nonzero(region)
        and (filled & ~outside & ~region).any()
    )


def _is_level_of_data(values: Floats, level: float, filled: Bools, ordered: Floats) -> bool:
    """Whether a common value is a step of a very coarse map, or a wide clipped top.

    A clipped top has high values beside it, and stays away from the image's border.
    """
    at_level = values == level
    if len(np.unique(ordered)) <= 8 and np.count_nonzero(values == 0) > np.count_nonzero(at_level):
        return True
    border = shell(np.ones_like(filled))
    if level < 3 or np.count_nonzero(at_level & border) >= 0.02 * np.count_nonzero(border):
        return False
    beside = values[ndimage.binary_dilation(at_level) & filled & ~at_level]
    return bool(beside.size and np.median(beside) > level / 2)


def _outer_parts(region: Bools) -> Bools:
    """Return the thick parts of `region` that reach the image's edge, past which it goes on."""
    margins = [(2, 2) if size > SLAB else (0, 0) for size in region.shape]
    padded = thick(np.pad(region, margins, constant_values=True), 3)
    labels, _ = ndimage.label(padded)
    outer = np.isin(labels, np.unique(labels[shell(np.ones_like(padded)) & padded]))
    return outer[tuple(slice(m, m + n) for (m, _), n in zip(margins, region.shape, strict=True))]


def _without_mixed_layers(values: Floats, data: Bools, level: float, limit: float) -> Bools:
    """Remove the outer layers that interpolation mixed with a level far from the data."""
    inner = _inner(data)
    gap = _offset_from_data(values[data], level) or _offset_from_data(values[inner], level)
    least, before = np.count_nonzero(data) / 2, np.inf
    for _ in range(10 if gap else 0):
        outer = shell(data)
        second = shell(data & ~outer)
        third = shell(data & ~outer & ~second)
        if not third.any() or np.count_nonzero(data & ~outer) < least:
            break
        mixing = np.ptp([values[layer].mean() for layer in (outer, second, third)]) / abs(gap)
        # Mixing fades quickly with depth, unlike the brain's own trend.
        if mixing < limit or 0.6 * before < mixing < _CLEAR_MIXING:
            break
        data, limit, before = data & ~outer, _FAINT_MIXING, mixing
    return data


def _rounded_to_blank(
    values: Floats, blank: float, data: Bools, within: Bools, ordered: Floats, standardized: bool
) -> Bools:
    """Return the voxels at which `blank` is a value, as it can be in a map stored in steps."""
    if np.count_nonzero(np.diff(ordered) == 0) < 0.005 * len(ordered):
        return np.zeros_like(data)
    blanks, sizes = (values == blank) & within, np.abs(ordered - blank)
    step = sizes.min()
    first, second = (np.isclose(sizes, k * step, rtol=1e-3, atol=0).mean() for k in (1, 2))
    if first > 0.9 and not standardized:  # so coarse that any void may be data
        return np.asarray(blanks)
    if first > _CROWD and second and blanks.any():
        if standardized:
            return np.asarray(blanks & ~_voids(values == blank, np.abs(values - blank), step))
        # Such zeros are common, and only a wide void of them is a lack of data. Its edge can
        # stay, since a voxel that is blank in every subject drops out by itself.
        labels, _ = ndimage.label(thick(blanks, 5))
        wide = np.bincount(labels.ravel()) > 0.02 * np.count_nonzero(within)
        wide[0] = False
        return np.asarray(blanks & ndimage.binary_dilation(~wide[labels]))
    between = np.zeros_like(blanks)
    for axis in range(blanks.ndim):
        along = np.moveaxis(data, axis, 0)
        np.moveaxis(between, axis, 0)[1:-1] |= along[:-2] & along[2:]
    if not standardized:
        return np.asarray(blanks & between)
    sizes = np.abs(values[data] - blank)
    beside = np.count_nonzero(sizes == sizes.min())
    # They are values if they are not much more common than the levels beside them.
    return np.asarray(blanks & between & (2 < beside > np.count_nonzero(blanks & between) / 3))


def _voids(blanks: Bools, sizes: Floats, step: float) -> Bools:
    """Return the blank parts that are thicker than the levels beside zero ever are."""
    beside = np.isclose(sizes, step, rtol=1e-3, atol=0)
    rare = 0.02 * np.count_nonzero(beside)
    side = next((side for side in (2, 3, 4) if np.count_nonzero(thick(beside, side)) < rare), 5)
    # A blank that has no data on one side, along every axis, is in the margin around them.
    margin = np.ones_like(blanks)
    for axis in range(blanks.ndim):
        before = np.logical_and.accumulate(blanks, axis)
        margin &= before | np.flip(np.logical_and.accumulate(np.flip(blanks, axis), axis), axis)
    return np.asarray(thick(blanks, side) | margin)
