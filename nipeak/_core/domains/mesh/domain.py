"""The mesh as a `Domain`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...arrays import FOUR_LN_2, Bools, Floats, Ints, determinant, matrix_power
from ...location_tests.score import ScoreTest
from ...location_tests.summit import Neighbours, SummitTest
from ...peaks import FlatTops, Peaks
from ...regions import Quadric, Region
from ..base import SURROUND_WIDTH, Domain, Shell, Surround
from . import charts, search
from .heat import Heat
from .layout import MeshGeometry, MeshGraph
from .local_fit import LocalFit
from .triangulation import Triangulation
from .vertex_region import (
    VertexRegion,
    chart_ellipse,
    score_regions,
    summit_regions,
)

#: The least FWHM, in edges, at which a peak is placed between vertices.
ROUGHEST_FOR_FIT = 2.0
# A surround narrower than this, in edges, would be little more than the vertex itself.
_NARROWEST = 0.8
# Smoothed fields that one draw of noise is mixed from.
_NOISE_FIELDS = 32
# An offset is followed for so many FWHM.
_FARTHEST = 3.0


class Mesh(Domain[LocalFit]):
    """The vertices of `mask`, each of which must belong to a triangle.

    Positions are those of `charts`. `gradient_covariance` is Lambda per mm squared: a multiple
    of the identity, or (n, 2, 2) in each vertex's plane.
    """

    ndim = 2

    def __init__(self, mesh: Triangulation, mask: Bools, gradient_covariance: Floats) -> None:
        self.mesh, self.mask = mesh, mask
        self.geometry, self.graph = MeshGeometry(mesh, mask), MeshGraph(mesh)
        self._covariance = np.broadcast_to(gradient_covariance, (len(mask), 2, 2))
        self._roughness = np.broadcast_to(np.sqrt(determinant(gradient_covariance)), mask.shape)
        self._inner = mesh.interior(mask)
        fwhm = np.sqrt(FOUR_LN_2 / self._roughness)
        self.fwhm_in_edges = float(np.median(fwhm[mask] / mesh.spacing[mask]))
        self.peaks_on_sites = self.fwhm_in_edges < ROUGHEST_FOR_FIT
        self._free = (fwhm >= ROUGHEST_FOR_FIT * mesh.spacing) & (not self.peaks_on_sites)

    def field(self, values: Floats) -> LocalFit:
        return LocalFit(values, self.mesh, self.mask)

    def flat_tops(self, values: Floats) -> FlatTops:
        return search.plateaus(self.mesh, values, self.mask)

    def peaks(self, field: LocalFit, above: float, sign: int, flat: FlatTops) -> Peaks:
        # A peak of the roughest usable noise is under twice the value of its best vertex.
        searched = self.mask & ~flat.sites & (sign * field.values > above - abs(above) / 2)
        vertices = search.highest_vertices(field, searched, sign)
        level = sign * self.geometry.read(field.values, flat.centers)
        found = self._describe(field, vertices, np.full(len(vertices), sign))
        return found.with_plateaus(flat.centers, level, sign, above)

    def ascend(self, field: LocalFit, start: Floats, sign: Ints) -> Peaks:
        return self._describe(field, search.climb(field, self.geometry.site(start), sign), sign)

    def _describe(self, field: LocalFit, vertices: Ints, sign: Ints) -> Peaks:
        return search.describe(field, vertices, sign, self._inner[vertices], self._free[vertices])

    def shell(self, field: LocalFit, position: Floats, radius: float) -> Shell:
        angles = 2 * np.pi * np.arange(8) / 8
        circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        steps = circle @ matrix_power(self.gradient_covariance(position), -0.5) @ [1, 1j]
        vertices, offsets = charts.split(position)
        points = charts.walk(
            self.mesh, np.repeat(vertices, len(circle)), (offsets[:, None] + steps).ravel()
        )
        ends, left = charts.split(points)
        used = self.mask[ends] & (
            self.mesh.enclosed[ends] | (np.abs(left) < self.mesh.spacing[ends] / 2)
        )
        values = np.zeros(len(points))
        values[used] = self.geometry.interpolate(field.values, points[used])
        return Shell.of(values.reshape(steps.shape), used.reshape(steps.shape), circle)

    def gradient_covariance(self, position: Floats) -> Floats:
        return np.asarray(self._covariance[self.geometry.site(position)])

    def resels(self, within: Bools) -> Floats:
        """Count as Worsley et al. (1999): an edge adds its length, less half for each face."""
        mesh = self.mesh
        linked = within[mesh.tail] & within[mesh.head]
        faced = linked & np.append(linked, False)[mesh.after]
        (outline,) = np.nonzero(linked & ~faced)
        vertices, links, corners = map(np.count_nonzero, (within, linked, faced))
        euler = vertices - links / 2 + corners / 3
        length = np.sqrt(self._squared_lengths(outline)).sum() / 2
        area = mesh.faces_to_vertices(mesh.face_areas * faced[mesh.sides[:, 0]]) @ self._roughness
        return np.array([euler, length / np.sqrt(FOUR_LN_2), area / FOUR_LN_2])

    def nested_resels(self, depth: NDArray[np.uint8]) -> Floats:
        """Count in the same way, as if the noise were isotropic at each vertex."""
        mesh, size = self.mesh, int(depth.max()) + 1

        def at_least(depths: NDArray[np.uint8], weights: Floats | None = None) -> Floats:
            return np.bincount(depths, weights, size)[:0:-1].cumsum(dtype=float)[::-1]

        linked = np.minimum(depth[mesh.tail], depth[mesh.head])
        faced = np.minimum(linked, np.append(linked, np.uint8(0))[mesh.after])
        euler = at_least(depth) - at_least(linked) / 2 + at_least(faced) / 3
        (outline,) = np.nonzero(linked > faced)
        lengths = np.abs(mesh.step[outline]) * np.sqrt(self._roughness[mesh.tail[outline]])
        length = (at_least(linked[outline], lengths) - at_least(faced[outline], lengths)) / 2
        side = mesh.sides[:, 0]
        area = at_least(faced[side], mesh.face_areas * self._roughness[mesh.tail[side]])
        return np.array([euler, length / np.sqrt(FOUR_LN_2), area / FOUR_LN_2])

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        """Mix several fields over their own norm, as smoothing leaves their variance uneven."""
        areas = np.maximum(self.mesh.areas, 1e-3 * self.mesh.areas.mean())
        # Heat on a coarse mesh is more peaked than a Gaussian, as if it were this much narrower.
        variance = 0.5 / self._roughness + self.mesh.spacing**2 / 5
        white = rng.standard_normal((len(areas), _NOISE_FIELDS), np.float32)
        fields = Heat(self.mesh, variance)(white * np.sqrt(variance / areas)[:, None])
        mixed = fields @ rng.standard_normal(_NOISE_FIELDS)
        return np.asarray(mixed / np.maximum(np.linalg.norm(fields, axis=1), 1e-30))

    def offset(self, start: Floats, end: Floats) -> Floats:
        """Return the steps along the surface; any that is over `_FARTHEST` is given as that."""
        (first, before), (last, after) = charts.split(start), charts.split(end)
        reach = _FARTHEST * np.sqrt(FOUR_LN_2 / np.linalg.eigvalsh(self._covariance[first])[:, 0])
        sought = first != last

        def admit(ring: charts.Charts) -> Bools:
            admitted = sought[ring.source] & (np.abs(ring.place) < reach[ring.source])
            sought[ring.source[ring.vertex == last[ring.source]]] = False
            return np.asarray(admitted)

        laid = charts.unfold(self.mesh, first, admit)
        entry = laid.find(np.arange(len(first)), last)
        steps = laid.place[entry] + laid.turn[entry] * after - before
        return charts.as_pairs(np.where(entry >= 0, steps, reach))

    def resel_density(self) -> Floats:
        return np.asarray(self.mask * self.mesh.areas * self._roughness / FOUR_LN_2)

    def surround(self, values: Floats) -> Surround:
        slope = self._slope(np.where(self.mask, values, 0.0))
        return Surround(self.surround_mean(values), *self._kernel[2:], slope, self._kernel[1])

    def surround_mean(self, values: Floats) -> Floats:
        heat, weight = self._kernel[:2]
        return np.asarray(heat(np.where(self.mask, values, 0.0)) / weight)

    @cached_property
    def _kernel(self) -> tuple[Heat, Floats, Floats, Floats]:
        """The surround's kernel, its weight in the mask, and the noise that it shares."""
        nominal = SURROUND_WIDTH**2 / 2
        variance = np.maximum(nominal / self._roughness, (_NARROWEST * self.mesh.spacing) ** 2)
        heat = Heat(self.mesh, variance)
        # The kernel times a power of the noise's correlation is a narrower kernel.
        shares = [1 / (1 + power * nominal) for power in range(3)]
        sums = [np.ones(len(variance))] * 3 if self.mask.all() else heat.at(self.mask, shares)
        weight = np.where(self.mask, np.maximum(sums[0], 1e-3), np.inf).astype(float)
        first, second = (
            np.clip(sums[power] / weight / (1 + power * self._roughness * variance), 1e-3, 1)
            for power in (1, 2)
        )
        return heat, weight, first, second

    def _slope(self, masked: Floats) -> Floats:
        """Return g' Lambda^-1 g. If peaks lie on vertices, any of them can be on a flank."""
        if self.peaks_on_sites:
            return np.zeros(len(masked))
        gradient, covariance = self.mesh.gradient, self._covariance
        slope = gradient @ masked - masked * (gradient @ self.mask)
        x, y = slope.real, slope.imag
        score = covariance[:, 1, 1] * x**2 - 2 * covariance[:, 0, 1] * x * y
        score += covariance[:, 0, 0] * y**2
        # Differences across two edges vary less than the gradient does.
        span = np.maximum(1.5 * self._roughness * self.mesh.spacing**2, 1e-9)
        return np.asarray(score / self._roughness**2 * span / -np.expm1(-span))

    def ellipsoid(self, position: Floats, form: Floats) -> Region:
        anchor, ellipse = int(position[0]), Quadric(position[1:], form)
        if not ellipse.bounded:
            return VertexRegion(np.empty(0, np.intp), np.nan, anchor, ellipse)
        if not self._free[anchor]:  # the peak may be anywhere in its cell
            spread = np.linalg.inv(form) + np.eye(2) * self.mesh.spacing[anchor] ** 2 / 3
            ellipse = Quadric(ellipse.center, np.linalg.inv(spread))
        reached = chart_ellipse(self.mesh, self.mask, anchor, ellipse).vertex
        return VertexRegion(reached, ellipse.volume, anchor, ellipse)

    def score_regions(self, tests: Sequence[ScoreTest], field: LocalFit) -> list[Region]:
        return list(score_regions(tests, field)) if tests else []

    def summit_regions(self, tests: Sequence[SummitTest], field: LocalFit) -> list[Region]:
        if not tests:
            return []
        anchors = self.geometry.site(np.array([test.position for test in tests]))
        hills, accepted = [test.sites for test in tests], list(map(self._accepted, tests))
        return list(summit_regions(self.mesh, anchors, hills, accepted))

    def _accepted(self, test: SummitTest) -> Ints:
        links = self.mesh.fans(test.sites)
        around = self.mesh.head[links]
        neighbours = Neighbours(
            np.where(self.mask[around], around, test.sites[:, None]),
            np.exp(-np.maximum(self._squared_lengths(links), 1e-6) / 2),
        )
        accepted = test.clipped | test.accepts_sites(test.sites, neighbours)
        return np.union1d(test.sites[accepted], [test.site])

    def _squared_lengths(self, links: Ints) -> Floats:
        """Return h' Lambda h for each link h."""
        steps = charts.as_pairs(self.mesh.step[links])
        covariance = self._covariance[self.mesh.tail[links]]
        return np.asarray(np.einsum("...i,...ij,...j->...", steps, covariance, steps))
