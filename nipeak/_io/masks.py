"""Which voxels hold data, and masks brought onto a map's grid."""

import numpy as np
from nibabel import orientations
from scipy import ndimage

from .._core.arrays import Bools, Floats
from .._errors import Cautions, InputError
from .images import Image, same_affine


def has_data(values: Floats, within: Bools | None = None) -> Bools:
    """Return the finite, non-zero voxels, since packages write either for 'no data'.

    In a map stored as scaled integers, a zero among voxels with data is a value.
    """
    finite = np.isfinite(values) if within is None else np.isfinite(values) & within
    present = finite & (values != 0)
    sizes = np.abs(values[present])
    if sizes.size and np.count_nonzero(sizes == sizes.min()) > 2:
        zeros = finite & ~present
        between = np.zeros_like(present)
        for axis in range(values.ndim):
            sides = ndimage.correlate1d(present.view(np.uint8), [1, 0, 1], axis, mode="constant")
            between |= sides == 2
        if np.count_nonzero(zeros & between) < 3 * np.count_nonzero(sizes == sizes.min()):
            present |= zeros & between
    return np.asarray(present)


def read_mask(mask: Image, target: Image, cautions: Cautions) -> Bools:
    """Return the finite, non-zero voxels of `mask` on the grid of `target`."""
    values = mask.read()
    inside = np.isfinite(values) & (values != 0)
    if not inside.any():
        raise InputError(f"The {mask.label} is empty. Give one with non-zero voxels.")
    if mask.on_grid_of(target):
        return np.asarray(inside)
    turn = orientations.ornt_transform(
        orientations.io_orientation(mask.affine), orientations.io_orientation(target.affine)
    )
    turned = orientations.apply_orientation(inside, turn)
    turned_affine = mask.affine @ orientations.inv_ornt_aff(turn, mask.shape)
    if turned.shape == target.shape and same_affine(turned_affine, target.affine):
        return np.asarray(turned)

    to_mask = np.linalg.solve(mask.affine, target.affine)
    resampled = ndimage.affine_transform(
        inside.astype(np.uint8), to_mask, output_shape=target.shape, order=0, mode="grid-constant"
    )
    if not resampled.any():
        raise InputError(
            f"The {mask.label} does not overlap the {target.label}. Check that they are in the "
            "same space."
        )
    cautions.warn(
        f"The {mask.label} is on another grid than the {target.label}, and was resampled to it "
        "(nearest neighbour). Check that they are in the same space."
    )
    return np.asarray(resampled > 0)
