"""The part of a hill that a `SummitTest` accepts, traced on a spline."""

import numpy as np

from ...arrays import Bools, Floats, Ints, bounding_box, nearest_voxel
from ...location_tests.summit import SummitTest
from .cell_region import CellRegion
from .spline import Spline

# Cells are cut in three along each axis until the region has this many, in 1 to 3 dimensions.
_FEWEST_CELLS = {1: 60, 2: 120, 3: 200}
_MOST_TRIED = 300_000
_MOST_CUTS = 6


def trace(
    test: SummitTest, field: Spline, smooth: Ints, whole: Ints, gradient_covariance: Floats
) -> CellRegion:
    """Return the accepted cells of the (n, d) `smooth` voxels, and all of the `whole` ones.

    `gradient_covariance` is Lambda in each smooth voxel, or one for them all.
    """
    voxels = np.vstack([smooth, whole, nearest_voxel(test.position)])
    corner, shape = voxels.min(axis=0), np.ptp(voxels, axis=0) + 1
    role = np.zeros(shape, int)  # a smooth voxel's number from one; -1 for a whole one
    role[tuple((smooth - corner).T)] = np.arange(1, len(smooth) + 1)
    role[tuple((whole - corner).T)] = -1
    precision = np.broadcast_to(np.linalg.inv(gradient_covariance), (*smooth.shape, field.ndim))

    def survey(first: Ints, last: Ints, cuts: int) -> Bools:
        """Test the cells whose centres are ``first / cuts`` to ``last / cuts``."""
        axes = [np.arange(a, b + 1) / cuts for a, b in zip(first, last, strict=True)]
        roles = role
        for k, coordinates in enumerate(axes):
            roles = roles.take(nearest_voxel(coordinates) - corner[k], axis=k)
        value, gradient = field.on_lattice(axes)
        accepted, tested = roles < 0, roles > 0
        tested[tested] = test.sign * value[tested] >= test.height - test.largest_fall
        slope = gradient[tested]
        score = np.einsum("ni,nij,nj->n", slope, precision[roles[tested] - 1], slope)
        accepted[tested] = test.accepts(value[tested], score)
        accepted[tuple(nearest_voxel(test.position * cuts) - first)] = True
        return accepted

    first, last, cuts = corner, corner + shape - 1, 1
    accepted = survey(first, last, cuts)
    for _ in range(_MOST_CUTS):
        # A margin of one cell holds what fell between the coarser centres.
        ends = first + np.array([(side.start - 1, side.stop) for side in bounding_box(accepted)]).T
        ends = 3 * np.clip(ends, cuts * corner - cuts // 2, cuts * (corner + shape - 1) + cuts // 2)
        tried = np.prod(ends[1] - ends[0] + 3)
        enough = np.count_nonzero(accepted) >= _FEWEST_CELLS[field.ndim]
        if enough or tried > _MOST_TRIED or not len(smooth):
            break
        first, last, cuts = ends[0] - 1, ends[1] + 1, 3 * cuts
        accepted = survey(first, last, cuts)
    return CellRegion.cropped(first / cuts, 1 / cuts, accepted)
