"""Refuse values that cannot be an unthresholded z or t map."""

import numpy as np
from scipy import ndimage

from .._core.arrays import Bools, Floats
from .._errors import InputError

_REMEDY = "Give the unthresholded z or t map of one contrast."
_ENOUGH = 200  # voxels, for the absence of some values to mean anything


def check_statistic(values: Floats, data: Bools, blank: int, label: str) -> None:
    """Raise if the voxels in `data` look like another kind of image.

    `blank` counts the voxels without data that lie in the mask, or in the image if
    there is no mask. A noise-free phantom passes, so that one can be used as a check.
    """
    problem = _diagnose(values, data, blank)
    if problem:
        raise InputError(f"The {label} {problem}. {_REMEDY}")


def _diagnose(values: Floats, data: Bools, blank: int) -> str | None:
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
    smallest = sizes.min()
    if blank and smallest > 0.5 and (inside.size >= _ENOUGH or smallest > 1.5):
        return f"was already thresholded: it has no value between 0 and {smallest:.3g}"
    if low >= 0 and inside.size >= _ENOUGH and _low_maxima(values, data) >= 10:
        return (
            "is noisy but never negative, like an F, chi-square or -log p map, "
            "or one thresholded at zero"
        )
    return None


def _low_maxima(values: Floats, data: Bools) -> int:
    filled = np.where(data, values, 0)
    tops = filled[filled == ndimage.maximum_filter(filled, 3)]
    return len(np.unique(tops[(tops > 0.05) & (tops < 3)]))
