"""A region made of a mesh's vertices, each with the surface that is nearest to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ...arrays import Bools, Floats, Ints, quadratic_form
from ...location_tests.score import ScoreTest
from ...regions import Quadric, Region
from .charts import Charts, as_pairs, find_keys, pair_keys, positions, split, unfold
from .local_fit import LocalFit
from .triangulation import Triangulation, Vectors, connected_parts

# A vertex is tested at itself and at these points around it, in edges.
_CELL: Any = np.append(0, 0.45 * np.exp(2j * np.pi * np.arange(8) / 8))[:, None]


@dataclass(frozen=True)
class VertexRegion(Region):
    """Some `vertices`, their `area` in mm squared, and an ellipse in the plane of `anchor`."""

    kind: ClassVar[str] = "vertices"

    vertices: Ints
    area: float
    anchor: int
    ellipse: Quadric

    @classmethod
    def of(cls, mesh: Triangulation, anchor: int, charted: Charts) -> Self:
        """Make one of charted vertices, with their moment ellipse scaled to hold them."""
        areas, points = mesh.areas[charted.vertex], as_pairs(charted.place)
        center, reach = areas @ points / areas.sum(), mesh.spacing[charted.vertex] / 2
        offsets = points - center
        spread = (areas * offsets.T) @ offsets + np.eye(2) * (areas @ reach**2) / 4
        form = np.linalg.inv(spread)
        margin = reach * np.sqrt(np.linalg.eigvalsh(form)[1])
        radius = (np.sqrt(quadratic_form(offsets, form)) + margin).max()
        return cls(charted.vertex, float(areas.sum()), anchor, Quadric(center, form / radius**2))

    def contains(self, points: Floats) -> Bools:
        """Test (n, 3) positions."""
        return np.isin(split(points)[0], self.vertices)

    def sample(self) -> Floats:
        """Return the positions of the vertices."""
        return positions(self.vertices)

    @property
    def volume(self) -> float:
        """The area; NaN if there are no vertices."""
        return self.area

    @property
    def ellipsoid(self) -> Quadric:
        """The ellipse, in mm from the anchor."""
        return self.ellipse

    def parameters(self) -> dict[str, Any]:
        """Return the runs of consecutive vertices, as text such as "3-5 9-9", and the rest."""
        runs = np.split(self.vertices, np.flatnonzero(np.diff(self.vertices) > 1) + 1)
        text = " ".join(f"{run[0]}-{run[-1]}" for run in runs if len(run))
        own = {"vertices": text, "area": self.area, "anchor": self.anchor}
        return own | self.ellipse.parameters()

    @classmethod
    def restore(cls, parameters: dict[str, Any], field: Callable[[], Any]) -> Self:
        """Invert `parameters`."""
        runs = (map(int, run.split("-")) for run in parameters["vertices"].split())
        vertices = np.array([i for first, last in runs for i in range(first, last + 1)], np.intp)
        ellipse = Quadric(parameters["center"], parameters["form"])
        return cls(vertices, parameters["area"] or np.nan, parameters["anchor"], ellipse)


def chart_ellipse(mesh: Triangulation, mask: Bools, anchor: int, ellipse: Quadric) -> Charts:
    """Lay out the vertices of `mask` whose cells a bounded ellipse reaches."""

    def admit(ring: Charts) -> Bools:
        cells = as_pairs(ring.place + ring.turn * _CELL * mesh.spacing[ring.vertex])
        return np.asarray(mask[ring.vertex] & ellipse.contains(cells).any(axis=0))

    return unfold(mesh, np.array([anchor]), admit)


def score_regions(tests: Sequence[ScoreTest], field: LocalFit) -> list[VertexRegion]:
    """Return the connected vertices around each peak that have a point which its test accepts."""
    mesh, (anchors, offsets) = field.mesh, split(np.array([test.position for test in tests]))
    charts = _within_reach(tests, field, anchors, offsets)
    patches = field.patches(charts.vertex)
    value, gradient = patches.slopes(_CELL[:, 0])
    slope = as_pairs(gradient * charts.turn)
    places = charts.place + charts.turn * _CELL * patches.unit
    points = as_pairs(places - offsets[charts.source])
    accepted = charts.vertex == anchors[charts.source]
    for test, own in zip(tests, _slices(charts, len(tests)), strict=True):
        passed = test.allows(points[:, own], value[:, own])
        passed[passed] = test.accepts(value[:, own][passed], slope[:, own][passed])
        accepted[own] |= passed.any(axis=0)

    charts = charts.take(accepted)
    links, entry = mesh.links_from(charts.vertex)
    other = charts.find(charts.source[entry], mesh.head[links])
    part = connected_parts(entry[other >= 0], other[other >= 0], len(charts.vertex))
    charts = charts.take(part == part[charts.find(np.arange(len(tests)), anchors)][charts.source])
    return _regions(mesh, anchors, charts)


def summit_regions(
    mesh: Triangulation, anchors: Ints, hills: list[Ints], accepted: list[Ints]
) -> list[VertexRegion]:
    """Return each anchor with its accepted vertices, which are charted over its hill."""
    on_hill, wanted = (
        np.sort(np.concatenate([pair_keys(np.array(i), each) for i, each in enumerate(sets)]))
        for sets in (hills, accepted)
    )
    missing = np.array(
        [np.count_nonzero(each != own) for each, own in zip(accepted, anchors, strict=True)]
    )

    def admit(ring: Charts) -> Bools:
        admitted = (find_keys(on_hill, ring.keys()) >= 0) & (missing[ring.source] > 0)
        np.subtract.at(missing, ring.source[find_keys(wanted, ring.keys()) >= 0], 1)
        return np.asarray(admitted)

    charts = unfold(mesh, anchors, admit)
    kept = (find_keys(wanted, charts.keys()) >= 0) | (charts.vertex == anchors[charts.source])
    return _regions(mesh, anchors, charts.take(kept))


def _regions(mesh: Triangulation, anchors: Ints, charts: Charts) -> list[VertexRegion]:
    return [
        VertexRegion.of(mesh, int(anchor), charts.take(own))
        for anchor, own in zip(anchors, _slices(charts, len(anchors)), strict=True)
    ]


def _within_reach(
    tests: Sequence[ScoreTest], field: LocalFit, anchors: Ints, offsets: Vectors
) -> Charts:
    """Chart the vertices that are, or are beside, high and near enough for each test."""
    mesh = field.mesh
    sign, floor = np.array([(test.sign, test.floor) for test in tests]).T
    radius = np.sqrt([t.reach / np.linalg.eigvalsh(t.gradient_covariance)[0] for t in tests])

    def admit(ring: Charts) -> Bools:
        own, around = ring.source, mesh.head[mesh.fans(ring.vertex)]
        halfway = (field.values[around] + field.values[ring.vertex, None]) / 2
        high = (sign[own, None] * halfway > floor[own, None]).any(axis=1)
        high |= sign[own] * field.values[ring.vertex] > floor[own]
        near = np.abs(ring.place - offsets[own]) <= radius[own] + mesh.spacing[ring.vertex] / 2
        return np.asarray(field.mask[ring.vertex] & high & near)

    return unfold(mesh, anchors, admit)


def _slices(charts: Charts, count: int) -> list[slice]:
    starts = np.searchsorted(charts.source, np.arange(count + 1)).tolist()
    return list(map(slice, starts[:-1], starts[1:]))
