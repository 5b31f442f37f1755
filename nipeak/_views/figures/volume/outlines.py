"""The shape and the outlines of a region in world space, in mm."""

from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ...._core.arrays import Bools, Floats, bounding_box, grown, nearest_voxel
from ...._record import Record
from ...._spaces.regions import Region
from .anatomy import WorldGrid, in_plane

#: About how many points of a lattice fall in a small region.
_CELLS = 2500
_SECTION_POINTS = 36


class Shape(NamedTuple):
    """Which points of a lattice lie in a region. The outermost never do."""

    lattice: WorldGrid
    inside: Bools

    def projection(self, normal: int) -> list[Floats]:
        """Return the closed curves around the projection along a world axis."""
        plane = in_plane(normal)
        flat = self.inside.max(axis=normal)
        return trace(flat, self.lattice.origin[plane], self.lattice.step[plane])


def region_shape(record: Record, row: int) -> Shape | None:
    """Find a row's region on a lattice, by growing it from its own sample; None if it has none."""
    points, region = record.region_points(row), Region(record.locations[row], record.grid)
    if not len(points):
        return None
    voxel, extent = voxel_sizes(record.grid.affine), np.ptp(points, axis=0).max()
    step = max(min(np.cbrt(region.volume / _CELLS), 0.75 * voxel.min()), extent / 100)
    margin = 0.1 * extent + 2 * step + voxel.max() / 2 * (record.grid.ndim < 3 or not extent)
    low = points.min(axis=0) - margin
    inside = np.zeros(WorldGrid.between(low, points.max(axis=0) + margin, step).shape, bool)
    tested, fresh = inside.copy(), inside.copy()
    fresh[tuple(nearest_voxel((points - low) / step).T)] = True
    while (fresh := grown(fresh)[1:-1, 1:-1, 1:-1] & ~tested).any():
        tested |= fresh
        fresh[fresh.copy()] = region.contains(low + step * np.argwhere(fresh))
        inside |= fresh
    if not inside.any():
        return None
    box = bounding_box(inside)
    inside = np.pad(inside[box], 1)
    origin = low + step * np.array([side.start - 1 for side in box])
    return Shape(WorldGrid(origin, np.full(3, step), inside.shape), inside)


def section(record: Record, row: int, normal: int, coordinate: float) -> list[Floats]:
    """Return the closed curves in which a plane cuts a region."""
    points, plane = record.region_points(row), in_plane(normal)
    if not len(points):
        return []
    voxel = voxel_sizes(record.grid.affine).min()
    margin = 0.15 * np.ptp(points, axis=0).max() or voxel
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    if record.grid.ndim == 3 and not low[normal] <= coordinate <= high[normal]:
        return []
    step = np.minimum((high - low)[plane] / (_SECTION_POINTS - 1), voxel / 3)
    shape = WorldGrid.between(low[plane], high[plane], step).shape
    lattice = np.full((*shape, 3), float(coordinate))
    lattice[..., plane] = low[plane] + step * np.moveaxis(np.indices(shape), 0, -1)
    inside = np.asarray(Region(record.locations[row], record.grid).contains(lattice))
    return trace(inside, low[plane], step)


def trace(inside: Bools, origin: Floats, step: Floats) -> list[Floats]:
    """Return smooth closed curves around the true pixels, the smallest piece included."""
    if not inside.any():
        return []
    box = bounding_box(inside)
    origin = origin + step * [side.start for side in box]
    fine = np.pad(inside[box], 2).repeat(2, axis=0).repeat(2, axis=1).astype(float)
    smooth = np.maximum(ndimage.gaussian_filter(fine, 1.2), 0.5 * fine)
    # The contour is drawn below one half, so that smoothing does not cut off the corners.
    curves = contour_generator(z=smooth.T, line_type="Separate", corner_mask=False).lines(0.35)
    return [origin + step * ((np.asarray(curve) - 0.5) / 2 - 2) for curve in curves]
