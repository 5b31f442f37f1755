"""The confidence regions as a label image."""

import numpy as np
from nibabel.nifti1 import Nifti1Image

from .._core.arrays import nearest_voxel
from .._io.images import make_image
from .._record import Record


def regions_image(record: Record) -> Nifti1Image:
    """Label each voxel with the nearest peak whose region holds its centre."""
    grid = record.grid
    labels = np.zeros(grid.mask.shape, np.int32)
    nearest = np.full(grid.mask.shape, np.inf)
    peaks = grid.from_world(record.peak_points())[0]
    for peak_id, (peak, location) in enumerate(zip(peaks, record.locations, strict=True), start=1):
        sample = location.sample()
        if len(sample):
            voxels = _voxels_between(sample.min(axis=0) - 1, sample.max(axis=0) + 1, labels.shape)
            voxels = voxels[location.contains(voxels * 1.0) & grid.mask[tuple(voxels.T)]]
            distance = np.linalg.norm((voxels - peak) @ grid.basis.T, axis=1)
            closer = distance < nearest[tuple(voxels.T)]
            labels[tuple(voxels[closer].T)], nearest[tuple(voxels[closer].T)] = (
                peak_id,
                distance[closer],
            )

    # Each peak keeps its own voxel, or the closest one that a stronger peak has not kept.
    kept = np.zeros(labels.shape, bool)
    for peak_id, peak in enumerate(peaks, start=1):
        voxels = _voxels_between(peak - 2, peak + 2, labels.shape)
        penalty = 1e3 * kept[tuple(voxels.T)] + 1e2 * ~grid.mask[tuple(voxels.T)]
        voxel = tuple(voxels[np.argmin(np.linalg.norm(voxels - peak, axis=1) + penalty)])
        labels[voxel], kept[voxel] = peak_id, True
    image = make_image(grid.to_image(labels), grid.affine)
    image.header.set_intent("label")
    return image


def _voxels_between(low: np.ndarray, high: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    first, last = np.clip(nearest_voxel(np.array([low, high])), 0, np.array(shape) - 1)
    return np.asarray(np.argwhere(np.ones(last - first + 1, bool)) + first)
