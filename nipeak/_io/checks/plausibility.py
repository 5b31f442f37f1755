"""Recognize values that cannot be what they were given as, such as a p map given as z."""

from itertools import product
from typing import Literal

import numpy as np
from scipy import ndimage

from ..._core.arrays import Bools, Floats, Ints, chunks, finite
from ..._core.domains.mesh.triangulation import Triangulation
from ..._errors import Cautions, InputError
from .background import SLAB, is_noisy, sample, shell, thick

_REMEDY = "Give the unthresholded z, t or F map of one contrast."
_THRESHOLDED = (
    "was already thresholded: it has no value between 0 and {:.3g}. If instead the model was "
    "fitted only in this small region, giving that region as mask_img (--mask) will do"
)
_ENOUGH = 200  # voxels, for the absence of some values to mean anything


def check_statistic(
    values: Floats, data: Bools, blank: int, label: str, mesh: Triangulation | None = None
) -> None:
    """Raise if the sites in `data` look like another kind of image.

    `blank` counts the voxels without data that lie in the mask, or in the image if
    there is no mask. A noise-free phantom passes, so that one can be used as a check.
    """
    if problem := _diagnose(values, data, blank, mesh):
        raise InputError(f"The {label} {problem}. {_REMEDY}")


def check_not_interpolated_blobs(
    values: Floats, data: Bools, blank: int, label: str, cautions: Cautions
) -> None:
    """Raise if a volume was thresholded and then interpolated, and warn if it may have been."""
    whole, room = finite(values), int(data.sum()) + blank
    verdict = _thresholded_blobs(whole, room)
    if not verdict and _is_linear_between(whole):
        verdict = _thresholded_blobs(whole[::2, ::2, ::2], room / 8)
    if verdict == "clear":
        raise InputError(
            f"The {label} was already thresholded, then interpolated: its low values lie only at "
            f"its edges. {_REMEDY}"
        )
    if verdict:
        cautions.warn(
            f"The {label} seems to have been thresholded, then interpolated: it is many steep "
            f"blobs with nothing between them. If so, these results mean nothing. {_REMEDY}"
        )


def check_f_map(values: Floats, data: Bools, blank: int, label: str) -> None:
    """Raise if the voxels in `data` cannot be those of an F map."""
    inside = values[data]
    if not inside.size or not np.ptp(inside) or inside.max() <= 1 or (inside % 1 == 0).all():
        problem = _diagnose(values, data, blank) or "has no value above 1"
    elif np.mean(inside < 0) > 0.01:
        problem = f"is negative at {np.mean(inside < 0):.0%} of its voxels, which F never is"
    elif lacks_low_values(inside, blank, signed=False) and _is_cut_off(np.sqrt(inside)):
        problem = _THRESHOLDED.format(inside.min())
    elif np.quantile(inside, 0.25) > (30 if inside.size >= 5 * _ENOUGH else 300):
        problem = f"has a median of {np.median(inside):.4g}, like an anatomical or raw image"
    else:
        return
    raise InputError(
        f"The {label} {problem}. Give the unthresholded F map; or for one that was converted to "
        "z, stat='z' with both degrees of freedom."
    )


def lacks_low_values(inside: Floats, blank: int, *, signed: bool) -> bool:
    """Whether a map with `blank` sites has none of the values near zero that noise would give."""
    many, few = (0.5, 1.5) if signed else (1.0, 2.0)
    return bool(blank and np.abs(inside).min() > (many if inside.size >= _ENOUGH else few))


def _is_cut_off(inside: Floats) -> bool:
    """Whether the values crowd against their smallest, as they do above a threshold.

    In a region that is active throughout, the lowest are a thin tail. The lowest tenth of a
    normal sample spans about 0.35 of the range up to its 90th percentile, and of an even one 0.11.
    """
    if inside.size < 50 or inside.min() < 0 < inside.max():
        return True
    least, low, high = np.percentile(np.abs(inside), [0, 10, 90])
    return bool(low - least < 0.2 * (high - least))


def repeats_voxels(values: Floats, data: Bools) -> bool:
    """Whether neighbours are often equal, though the values are not rounded coarsely."""
    levels = np.unique(sample(values, data))
    if len(levels) < 100:
        return False
    count = np.count_nonzero(data)
    turned = ((np.moveaxis(values, a, 0), np.moveaxis(data, a, 0)) for a in range(values.ndim))
    if all(np.count_nonzero((v[1:] == v[:-1]) & d[1:]) < 0.03 * count for v, d in turned):
        return False
    step = np.median(np.diff(levels))
    usable = np.where(data & (values > levels[0]) & (values < levels[-1]), values, np.nan)
    for axis in np.flatnonzero(np.array(values.shape) > SLAB):  # a thin slab's slices are alike
        gaps = np.abs(np.diff(usable, axis=axis))
        equal, close = np.count_nonzero(gaps == 0), np.count_nonzero(gaps < 2.5 * step)
        if equal > max(0.1 * np.count_nonzero(gaps >= 0), 0.8 * close):
            return is_noisy(values, data, float(levels.std()))
    return False


def is_uncentred(t: Floats, effect: Floats, first_map: Floats) -> bool:
    """Whether a group's t values and effects, and a subject's values, say that 0 is not the null.

    A wide activation also makes t positive almost everywhere. A baseline differs from one in
    being about equal at every voxel, or in leaving none of the subject's values negative.
    """
    if t.size < _ENOUGH or max(np.mean(t > 0), np.mean(t < 0)) <= 0.99 or abs(np.median(t)) <= 4:
        return False
    low, middle = np.percentile(np.abs(effect), [10, 50])
    return bool(abs(np.sign(first_map).mean()) > (0.7 if low > 0.7 * middle else 0.998))


def is_mixed_in(background: Floats) -> bool:
    """Whether the values left out of a statistic map reach from a far level into its data."""
    return bool(background.size and np.ptp(background) > 1 and abs(np.median(background)) > 1)


def holds_mean(mean_share: float, count: int) -> bool:
    """Whether the mean of `count` residual volumes has far more than its share of their squares."""
    return mean_share > 1 / count + 0.15


def low_coverage(lost: Ints, covered: Ints, kept: int) -> Bools:
    """Return which subjects alone cost a tenth of the mask, or cover much less than most."""
    return np.asarray((lost > 0.1 * (kept + lost)) | (covered < 0.85 * np.median(covered)))


def outlying(variances: Floats) -> Bools:
    """Return which subjects' residuals are twice the usual size, and far from the others'."""
    logs = np.log(np.maximum(variances, 1e-300))
    excess = logs - np.median(logs)
    return np.asarray(excess > max(np.log(4), 3.5 * 1.4826 * np.median(np.abs(excess))))


def repeated_rows(samples: Floats) -> list[tuple[int, int]]:
    """Return each row of (subjects, voxels) that repeats an earlier one, but for rounding."""
    centred = samples - samples.mean(axis=0)
    norms = np.einsum("ij,ij->i", centred, centred)
    pairs = []
    for rows in chunks(len(samples), 128):
        upto = slice(rows.stop)
        distances = norms[rows, None] + norms[upto] - 2 * centred[rows] @ centred[upto].T
        earliest = (distances < 1e-3 * np.median(norms)).argmax(axis=1)
        pairs += [(int(i), j) for j, i in enumerate(earliest, rows.start) if i < j]
    return pairs


def _diagnose(
    values: Floats, data: Bools, blank: int, mesh: Triangulation | None = None
) -> str | None:
    inside = values[data]
    if not inside.size:
        return "is empty in the mask: every voxel is zero or not finite"
    low, high, sizes = inside.min(), inside.max(), np.abs(inside)
    if ((inside == low) | (inside == high)).all():
        return "is binary or constant, like a mask"
    if low >= 0 and high <= 1:
        return "lies between 0 and 1, like a map of p or 1 - p values"
    if np.mean(inside > 0) > 0.9 and np.median(inside) > 30:
        return f"has a median of {np.median(inside):.4g}, like an anatomical or raw image"
    if low >= 0 and (inside % 1 == 0).all():
        return "holds only whole numbers, like a label or anatomical image"
    if np.mean(sizes > 1e3) > 0.01:
        return f"has values as large as {sizes.max():.3g}, which no test statistic has"
    if lacks_low_values(inside, blank, signed=True) and _is_cut_off(inside):
        return _THRESHOLDED.format(sizes.min())
    if low >= 0 and inside.size >= _ENOUGH and _count_low_maxima(values, data, mesh) >= 10:
        return (
            "is noisy but never negative, like an F, chi-square or -log p map, "
            "or one thresholded at zero or above"
        )
    return None


def _is_linear_between(values: Floats) -> bool:
    """Whether many voxels are the mean of two neighbours, as after fine linear upsampling."""
    bends = np.abs(np.diff(values, 2, axis=0))[np.abs(values[1:-1]) > 0.5]
    return bool(bends.size and np.mean(bends < 1e-5) > 0.25)


def _thresholded_blobs(values: Floats, room: float) -> Literal["clear", "likely"] | None:
    """Say whether the map is blobs whose sides fall straight to nothing, with no noise between.

    Noise has low values far from any blob and both signs close together, and a
    phantom's tails never reach zero. `room` counts the voxels that could hold data.
    """
    if room < 10 * _ENOUGH:  # one blob may fill so small a mask
        return None
    sizes = np.abs(values)
    high, middling = sizes > 1.5, (sizes > 0.5) & (sizes <= 1.5)
    if not 0 < np.count_nonzero(middling) < 3 * np.count_nonzero(high) < 1.2 * room:
        return None
    small = np.count_nonzero((sizes > 0) & (sizes <= 0.5)) / np.count_nonzero(middling)
    rim = sizes[shell(sizes > 0)]
    if small < 0.25 or not rim.size or np.median(rim) > 0.4 * np.median(sizes[high]):
        return None  # a mask's sharp edge, where interpolation would leave small values
    if np.mean(ndimage.maximum_filter(thick(sizes < 0.2, 3), 7)[middling]) < 0.8:
        return None
    ended = _share_falling_to_zero(values, high)
    above, below = (ndimage.maximum_filter(signed, 5) for signed in (values, -values))
    larger, smaller = np.maximum(above, below)[middling], np.minimum(above, below)[middling]
    if ended > 0.75 and np.mean(larger > 1.8) >= 0.8 and np.mean(smaller > 0.25 * larger) <= 0.2:
        return "clear"
    pieces, _ = ndimage.label(sizes > 0.5, np.ones((3,) * values.ndim))
    return "likely" if ended > 0.6 and len(np.unique(pieces[sizes > 1])) >= 6 else None


def _share_falling_to_zero(values: Floats, high: Bools) -> float:
    """Return the share of slopes that reach zero soon after they pass 1.5, if they are steep."""
    drops, ends = [], []
    for axis, direction, sign in product(range(values.ndim), (1, -1), (1, -1)):
        line = sign * np.moveaxis(values, axis, 0)[::direction]
        at, *rest = np.nonzero((line[:-1] > 1.5) & (line[1:] <= 1.5) & (line[1:] > 0))
        ahead = np.array([line[np.minimum(at + k, len(line) - 1), *rest] for k in range(5)])
        drops.append(ahead[0] - ahead[1])
        ends.append((ahead[2:] <= 0).any(axis=0))
    drop, ended = np.concatenate(drops), np.concatenate(ends)
    enough = len(drop) > max(10, 0.3 * np.count_nonzero(shell(high)))
    return float(ended.mean()) if enough and np.median(drop) > 0.4 else 0.0


def _count_low_maxima(values: Floats, data: Bools, mesh: Triangulation | None) -> int:
    filled = np.where(data, values, 0)
    if mesh is None:
        tops = filled[filled == ndimage.maximum_filter(filled, 3)]
    else:
        tops = np.delete(filled, mesh.tail[filled[mesh.head] > filled[mesh.tail]])
    return len(np.unique(tops[(tops > 0.05) & (tops < 3)]))
