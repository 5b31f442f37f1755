"""The lattice as a `Domain`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...arrays import (
    FOUR_LN_2,
    Bools,
    Floats,
    Ints,
    determinant,
    flat_strides,
    interior,
    lookup,
    matrix_power,
)
from ...location_tests.score import ScoreTest
from ...location_tests.summit import Neighbours, SummitTest
from ...peaks import FlatTops, Peaks
from ...regions import Quadric, Region
from ..base import Domain, Shell, Surround
from . import search
from .layout import VoxelGeometry, VoxelGraph, neighbour_steps
from .neighbourhood import Neighbourhood
from .resels import nested_resel_counts, resel_counts
from .score_region import ScoreRegion
from .spline import Spline
from .summit_region import trace


class Lattice(Domain[Spline]):
    """The voxels of `mask`. Positions are voxel coordinates.

    `gradient_covariance` is Lambda in voxel units, (d, d) or (*shape, d, d), and `basis`
    has each axis's step in world mm as a column.
    """

    def __init__(self, mask: Bools, gradient_covariance: Floats, basis: Floats) -> None:
        self.mask, self.ndim = mask, mask.ndim
        self.geometry, self.graph = VoxelGeometry(mask, basis), VoxelGraph()
        self._covariance, self._steps = gradient_covariance, neighbour_steps(self.ndim)

    def field(self, values: Floats) -> Spline:
        return Spline(values, self.mask)

    def flat_tops(self, values: Floats) -> FlatTops:
        return search.plateaus(np.pad(values, 1), self.mask)

    def peaks(self, field: Spline, above: float, sign: int, flat: FlatTops) -> Peaks:
        return search.find_peaks(field, above, sign, flat=flat)

    def ascend(self, field: Spline, start: Floats, sign: Ints) -> Peaks:
        return search.ascend(field, start, sign)

    def shell(self, field: Spline, position: Floats, radius: float) -> Shell:
        d, steps = self.ndim, self._steps
        sphere = radius * steps / np.linalg.norm(steps, axis=1, keepdims=True)
        points = position[:, None] + sphere @ matrix_power(self.gradient_covariance(position), -0.5)
        used = lookup(self.mask, points.reshape(-1, d)).reshape(points.shape[:2])
        values = field.derivatives(points.reshape(-1, d))[0].reshape(used.shape)
        return Shell.of(values, used, sphere)

    def gradient_covariance(self, position: Floats) -> Floats:
        everywhere = np.broadcast_to(self._covariance, (*self.mask.shape, self.ndim, self.ndim))
        return np.asarray(
            everywhere[np.unravel_index(self.geometry.site(position), self.mask.shape)], float
        )

    def resels(self, within: Bools) -> Floats:
        return resel_counts(within, self._covariance)

    def nested_resels(self, depth: NDArray[np.uint8]) -> Floats:
        return nested_resel_counts(depth, self._covariance)

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        from .noise import GaussianNoise  # only some methods need SciPy's FFT

        return GaussianNoise(self.mask.shape, self._covariance).draw(rng)

    def offset(self, start: Floats, end: Floats) -> Floats:
        return end - start

    def resel_density(self) -> Floats:
        return self._resel_density

    @cached_property
    def _resel_density(self) -> Floats:
        return np.asarray(self.mask * np.sqrt(determinant(self._covariance) / FOUR_LN_2**self.ndim))

    def surround(self, values: Floats) -> Surround:
        return self._neighbourhood.describe(values)

    def surround_mean(self, values: Floats) -> Floats:
        return self._neighbourhood.mean(values)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.mask, self._covariance)

    def ellipsoid(self, position: Floats, form: Floats) -> Region:
        return Quadric(position, form)

    def score_regions(self, tests: Sequence[ScoreTest], field: Spline) -> list[Region]:
        return [self._score_region(test, field) for test in tests]

    def summit_regions(self, tests: Sequence[SummitTest], field: Spline) -> list[Region]:
        return [self._summit_region(test, field) for test in tests]

    def _score_region(self, test: ScoreTest, field: Spline) -> Region:
        return ScoreRegion(test, field)

    def _summit_region(self, test: SummitTest, field: Spline) -> Region:
        smooth = self._smooth_sites[test.sites] & ~test.clipped
        rest = test.sites[~smooth & ~test.clipped]
        rest = rest[test.accepts_sites(rest, self._neighbours(rest))]
        whole = self._voxels(np.concatenate([rest, test.sites[test.clipped]]))
        voxels = self._voxels(test.sites[smooth])
        local = self._covariance.ndim > 2
        covariance = self.gradient_covariance(voxels * 1.0) if local else self._covariance
        return trace(test, field, voxels, whole, covariance)

    @cached_property
    def _smooth_sites(self) -> Bools:
        """The voxels, by flat index, in which the spline's gradient can test for a maximum."""
        return (interior(self.mask) & (not self.peaks_on_sites)).reshape(-1)

    def _voxels(self, sites: Ints) -> Ints:
        return np.column_stack(np.unravel_index(sites, self.mask.shape))

    def _neighbours(self, sites: Ints) -> Neighbours:
        steps, voxels = self._steps, self._voxels(sites)
        around = (voxels[:, None] + steps).reshape(-1, self.ndim)
        present = lookup(self.mask, around * 1.0).reshape(len(sites), len(steps))
        covariance = self.gradient_covariance(voxels * 1.0)
        return Neighbours(
            sites[:, None] + np.where(present, steps @ flat_strides(self.mask.shape), 0),
            np.exp(-np.einsum("mi,nij,mj->nm", steps, covariance, steps) / 2),
        )
