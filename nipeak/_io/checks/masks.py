"""Masks, made binary and brought onto a map's grid."""

from collections.abc import Callable

import numpy as np
from nibabel import orientations
from scipy import ndimage

from ..._core.arrays import Bools, Floats, finite
from ..._errors import Cautions, InputError
from ..._spaces.geometry import same_affine
from .background import shell


def volume_cutoff(values: Floats) -> float | None:
    """Return half of a mask's full value if it fades out, as after interpolation; else None.

    A mask that ends abruptly is its non-zero voxels, whatever values they have.
    """
    present = values != 0
    top = values.max()
    if top <= 0 or np.array_equal(present, values == top):
        return None
    if values.min() < -0.4 * top or not shell(present).any():
        return None
    high = values[values > top / 2]
    full = 1.0 if 0.7 < top < 1.5 else float(np.percentile(high, 75))
    edge = np.median(np.abs(values[shell(present)]))
    whole = bool((values % 1 == 0).all())
    level = np.mean(np.abs(high - full) < 0.15 * full) > 0.4 and edge < 0.3 * full
    flat = level or np.mean(high > 0.999 * top) > 0.2
    if edge > 0.4 * full or (whole and (not flat or len(np.unique(values)) < 10)):
        return None
    if top < 1.5 or flat:
        return full / 2
    return 0.5 if edge < 0.05 else None  # an interpolated label image


def surface_cutoff(values: Floats) -> float | None:
    """Return a half if a mask on a surface has fractions, as after projection."""
    return 0.5 if 0.5 < values.max() < 1.001 and ((values > 0) & (values < 0.5)).any() else None


def binarize(
    values: Floats,
    cutoff_of: Callable[[Floats], float | None],
    label: str,
    sites: str,
    cautions: Cautions,
) -> Bools:
    """Return the sites that are in a mask with these values."""
    values = finite(values)
    inside = values != 0
    if (cutoff := cutoff_of(values)) is not None:
        offered, inside = np.count_nonzero(inside), values >= cutoff
        if (np.abs(values[~inside]) > 0.05 * cutoff).any():
            cautions.warn(
                f"The {label} is not binary, as if interpolated or probabilistic. Its "
                f"{np.count_nonzero(inside):,} {sites} of {cutoff:.3g} or more were used, of "
                f"{offered:,} that are not zero. Threshold it yourself to choose otherwise."
            )
    if not inside.any():
        raise InputError(f"The {label} is empty. Give one with non-zero {sites}.")
    return np.asarray(inside)


def reorient(mask: Bools, affine: Floats, target: Floats, shape: tuple[int, ...]) -> Bools | None:
    """Return a mask on the `target` affine and `shape`, if only its axes' order or flips differ."""
    turn = orientations.ornt_transform(*map(orientations.io_orientation, (affine, target)))
    turned = np.asarray(orientations.apply_orientation(mask, turn))
    turned_affine = affine @ orientations.inv_ornt_aff(turn, mask.shape)
    return turned if turned.shape == shape and same_affine(turned_affine, target) else None


def resample(mask: Bools, affine: Floats, target: Floats, shape: tuple[int, ...]) -> Bools:
    """Return a mask on the `target` affine and `shape`, by nearest neighbour."""
    to_mask = np.linalg.solve(affine, target)
    resampled = ndimage.affine_transform(
        mask.astype(np.uint8), to_mask, output_shape=shape, order=0, mode="grid-constant"
    )
    return np.asarray(resampled > 0)
