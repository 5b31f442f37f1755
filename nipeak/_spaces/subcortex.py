"""The space of a CIFTI file's voxels, in which each structure stands alone."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .._core.arrays import Bools, Floats, Ints, nearest_voxel
from .._core.regions import Region as Location
from .geometry import Subcortex
from .volume import Grid

# The spline extends a map by six voxels past its mask. A gap of twice that keeps structures apart.
_GAP = 12


class SeparatedGrid(Grid):
    """A grid whose structures the core sees side by side along its first axis, with gaps between.

    CIFTI data are smoothed within each structure, so a map may jump at a border. Set apart, the
    structures share no peak, cluster or region, and the core needs to know nothing of them.
    The image's layout is the whole volume, with each structure in its true place.
    """

    def __init__(self, subcortex: Subcortex, image_mask: Bools) -> None:
        super().__init__(subcortex.affine, image_mask)
        self.geometry = self.subcortex = subcortex
        labels = self._view(subcortex.to_volume(subcortex.structures)) * self.mask
        # From here on the structures that have data are numbered from one, without gaps.
        self._present = np.unique(labels[self.mask])
        self._labels = np.searchsorted(self._present, labels, side="right")
        boxes = ndimage.find_objects(self._labels)
        corners = np.array([[side.start for side in box] for box in boxes])
        sizes = np.array([[side.stop - side.start for side in box] for box in boxes])
        starts = np.cumsum(sizes[:, 0] + _GAP) - sizes[:, 0] - _GAP
        self._shifts, self._borders = -corners, starts[1:] - _GAP / 2
        self._shifts[:, 0] += starts

        self._source = np.nonzero(self.mask)
        moved = np.transpose(self._source) + self._shifts[self._labels[self._source] - 1]
        self._target = tuple(moved.T)
        self.mask = np.zeros(moved.max(axis=0) + 1, bool)
        self.mask[self._target] = True

    def to_core(self, array: NDArray[Any], dtype: Any = None) -> NDArray[Any]:
        values = self._view(array)[self._source]
        apart = np.zeros(self.mask.shape + values.shape[1:], dtype or array.dtype)
        apart[self._target] = values
        return apart

    def to_image(self, array: NDArray[Any], fill: ArrayLike = 0) -> NDArray[Any]:
        image = np.full(self.image_mask.shape + array.shape[self.ndim :], fill, array.dtype)
        self._view(image)[self._source] = array[self._target]
        return image

    def to_world(self, points: Floats) -> Floats:
        return super().to_world(points - self._shifts[self._structure_at(points)])

    def from_world(self, points: Floats) -> tuple[Floats, Bools]:
        """Move each point with the structure that is nearest to it."""
        together, within = super().from_world(points)
        last = np.array(self._labels.shape) - 1
        voxels = nearest_voxel(np.clip(np.nan_to_num(together), 0, last))
        return together + self._shifts[self._nearest[tuple(np.moveaxis(voxels, -1, 0))]], within

    def region_points(self, location: Location) -> Floats:
        """Keep the points together, even those of an ellipsoid that reaches across a gap."""
        points = location.sample()
        if len(points):
            points = points - self._shifts[self._structure_at(points.mean(axis=0))]
        return super().to_world(points)

    def components(self, inside: Bools) -> Ints:
        return self.to_image(super().components(self.to_core(inside)))

    def structures(self, position: Floats) -> NDArray[np.object_]:
        """Return the name of the structure at each of the core's positions."""
        names = np.array(self.subcortex.names, object)
        return np.asarray(names[self._present[self._structure_at(position)] - 1])

    def _structure_at(self, position: Floats) -> Ints:
        return np.asarray(np.searchsorted(self._borders, position[..., 0]))

    @cached_property
    def _nearest(self) -> Ints:
        """The index of the structure that is nearest each voxel of the bounding box."""
        voxels = ndimage.distance_transform_edt(
            self._labels == 0, return_distances=False, return_indices=True
        )
        return np.asarray(self._labels[tuple(voxels)] - 1)
