"""A lattice too coarse for its noise, on which only the voxels' own values can be trusted.

Below an FWHM of about two voxels, a spline overshoots beside any sharp step: it invents peaks,
and lifts real ones by as much as a third.
"""

import numpy as np
from scipy import ndimage, special

from ...arrays import Floats, Ints, flat_strides, interior, lookup, nearest_voxel
from ...location_tests.score import ScoreTest
from ...peaks import FlatTops, Peaks
from ...regions import Quadric, Region
from ..base import Surround
from . import search
from .cell_region import CellRegion
from .domain import Lattice
from .spline import Spline

#: The least FWHM, in voxels on every axis, at which the spline is used.
ROUGHEST_FOR_SPLINE = 2.0
# The smallest curvature. A voxel that ties with both neighbours would have an infinite mean shift.
_FLATTEST = 1e-6


class VoxelLattice(Lattice):
    """Peaks lie on voxels, and regions are made of whole voxels."""

    peaks_on_sites = True

    def peaks(self, field: Spline, above: float, sign: int, flat: FlatTops) -> Peaks:
        voxels = search.highest_voxels(field, above, sign, self.mask & ~flat.sites)
        height = sign * lookup(field.values, flat.centers)
        found = self._describe(field, voxels, np.full(len(voxels), sign))
        return found.with_plateaus(flat.centers, height, sign, above)

    def ascend(self, field: Spline, start: Floats, sign: Ints) -> Peaks:
        sites, values = self.geometry.site(start), field.values.reshape(-1)
        while True:
            around = np.column_stack([sites, self._neighbours(sites).sites])
            best = around[np.arange(len(sites)), (sign[:, None] * values[around]).argmax(axis=1)]
            if np.array_equal(best, sites):
                return self._describe(field, self._voxels(sites), sign)
            sites = best

    def surround(self, values: Floats) -> Surround:
        """Count every voxel as level, since the highest one can lie on a steep flank."""
        return super().surround(values)._replace(slope=np.zeros(self.mask.shape))

    def ellipsoid(self, position: Floats, form: Floats) -> Region:
        """Widen the ellipsoid by a voxel's own radius, as the peak may be anywhere in its voxel."""
        if not Quadric(position, form).bounded:
            return Quadric(position, form)
        spread = np.linalg.inv(form) + np.eye(self.ndim) * self.ndim / 4
        return Quadric(position, np.linalg.inv(spread))

    def _score_region(self, test: ScoreTest, field: Spline) -> Region:
        """Return the connected voxels near the peak that are lower by no more than noise explains.

        The gradient is unknown here, so it is not tested. Neighbours share little noise, so the
        floor is at least as low as for two independent values.
        """
        peak, rate = nearest_voxel(test.position), (1 - test.level) / 3
        reach = np.sqrt(test.reach * np.diag(np.linalg.inv(test.gradient_covariance)))
        first = np.maximum(peak - np.ceil(reach).astype(int), 0)
        box = tuple(map(slice, first, peak + np.ceil(reach).astype(int) + 1))
        floor = min(test.floor, test.height + np.sqrt(2 * test.variance) * special.ndtri(rate))
        high = self.mask[box] & (test.sign * field.values[box] > floor)
        labels, _ = ndimage.label(high, np.ones((3,) * self.ndim, bool))
        return CellRegion.cropped(first * 1.0, 1.0, labels == labels[tuple(peak - first)])

    def _describe(self, field: Spline, voxels: Ints, sign: Ints) -> Peaks:
        """Return peaks at these voxels, whose curvature is their second differences."""
        samples, steps = field.samples.reshape(-1), flat_strides(field.samples.shape)
        index = (voxels + 1) @ steps
        bend = 2 * samples[index, None] - samples[index[:, None] - steps]
        bend = sign[:, None] * (bend - samples[index[:, None] + steps])
        curvature = np.maximum(bend, _FLATTEST)[:, None] * np.eye(self.ndim)
        inside = lookup(interior(self.mask), voxels * 1.0)
        curvature[~inside] = np.nan
        flag = np.where(inside, "", "edge").astype(object)
        return Peaks(voxels * 1.0, sign * samples[index], curvature, sign, flag)
