"""Confidence regions on a cortical surface."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Bools, Floats, Ints
from .._core.domains.mesh import charts
from .._core.domains.mesh.triangulation import Triangulation
from .._core.domains.mesh.vertex_region import VertexRegion, chart_ellipse
from .._errors import InputError
from .geometry import Cortex
from .regions import Ellipsoid, Region


class SurfaceRegion(Region):
    """A confidence region on a surface: some vertices of one hemisphere.

    It holds the points of the surface whose nearest vertex is one of them.
    """

    def __init__(self, location: VertexRegion, cortex: Cortex) -> None:
        self._own, self._cortex = location, cortex

    @property
    def _members(self) -> Ints:
        return self._own.vertices

    @property
    def hemisphere(self) -> str:
        """Its hemisphere, "left" or "right"."""
        return str(self._cortex.locate(np.array([self._own.anchor]))[0][0])

    @property
    def vertices(self) -> Ints:
        """The indices of its vertices in that hemisphere, from 0 and in order."""
        return self._cortex.locate(self._members)[1]

    @property
    def area(self) -> float:
        """The area in square mm: a third of each of its vertices' triangles. NaN if it has none."""
        return self._own.area

    @property
    def volume(self) -> float:
        """The same as `area`."""
        return self.area

    def contains(self, xyz_mm: ArrayLike) -> bool | Bools:
        """Test whether (..., 3) points lie in the region, or within an edge above or below."""
        points = np.asarray(xyz_mm, dtype=float)
        if points.shape[-1:] != (3,):
            raise InputError(
                f"Points need 3 coordinates on their last axis, but have shape {points.shape}. "
                "To test a vertex by its index, look for it in the region's vertices."
            )
        flat = points.reshape(-1, 3)
        inside = self._holds(flat) if len(self._own.vertices) else np.zeros(len(flat), bool)
        return bool(inside[0]) if points.ndim == 1 else inside.reshape(points.shape[:-1])

    def _holds(self, points: Floats) -> Bools:
        return np.isin(self._nearest(points), self._members)

    def _nearest(self, points: Floats) -> Ints:
        """Return the hemisphere's vertex nearest each point that is near the region, or -1."""
        from scipy.spatial import KDTree  # slow to import

        mesh, part = self._cortex.mesh, self._cortex.slices[self.hemisphere]
        reach, own = mesh.lengths[mesh.fans(self._members)].max(), mesh.coordinates[self._members]

        def within(places: Floats, margin: float) -> Ints:
            low, high = own.min(axis=0) - margin, own.max(axis=0) + margin
            return np.flatnonzero(((places >= low) & (places <= high)).all(axis=1))

        near = within(points, reach)
        vertices = within(mesh.coordinates[part], 2 * reach) + part.start
        tree = KDTree(mesh.coordinates[vertices])
        index = tree.query(points[near], distance_upper_bound=reach)[1]
        nearest = np.full(len(points), -1)
        nearest[near] = np.append(vertices, -1)[index]
        return nearest

    def __repr__(self) -> str:
        return f"Region({len(self._members)} {self.hemisphere} vertices, area={self.area:.4g})"


class SurfaceEllipse(SurfaceRegion, Ellipsoid):
    """An ellipse in the tangent plane at a peak, wrapped onto the surface.

    Its `vertices` are those whose cells it reaches. It holds all of any `inner` region.
    """

    def __init__(
        self, location: VertexRegion, cortex: Cortex, mask: Bools, inner: SurfaceRegion | None
    ) -> None:
        super().__init__(location, cortex)
        self._mask, self._inner = mask, inner

    @cached_property
    def _chart(self) -> charts.Charts:
        return chart_ellipse(self._cortex.mesh, self._mask, self._own.anchor, self._own.ellipse)

    @property
    def _members(self) -> Ints:
        own = self._own.vertices
        return np.union1d(own, self._chart.vertex) if len(own) else own

    def _holds(self, points: Floats) -> Bools:
        mesh, chart, nearest = self._cortex.mesh, self._chart, self._nearest(points)
        inside = np.isin(nearest, chart.vertex)
        vertices, entry = nearest[inside], np.searchsorted(chart.vertex, nearest[inside])
        offsets = np.einsum(
            "ni,nij->nj", points[inside] - mesh.coordinates[vertices], _frames(mesh, vertices)
        )
        places = chart.place[entry] + chart.turn[entry] * (offsets @ [1, 1j])
        inside[inside] = self._own.ellipse.contains(charts.as_pairs(places))
        return inside if self._inner is None else inside | self._inner._holds(points)

    @property
    def area(self) -> float:
        """The ellipse's own area, in square mm."""
        return self._own.ellipse.volume

    @property
    def center(self) -> Floats:
        """The centre, on the surface and in world mm."""
        mesh, offset = self._cortex.mesh, complex(*self._own.ellipse.center)
        position = charts.walk(mesh, np.array([self._own.anchor]), np.array([offset]))
        return np.asarray(charts.in_space(mesh, position)[0])

    def _principal_axes(self) -> tuple[Floats, Floats]:
        ellipse = self._own.ellipse
        if not ellipse.bounded:
            return np.full((3, 2), np.nan), np.full(2, np.nan)
        (frame,) = _frames(self._cortex.mesh, np.array([self._own.anchor]))
        return frame @ np.linalg.eigh(ellipse.form)[1], np.linalg.eigvalsh(ellipse.form) ** -0.5

    __repr__ = Ellipsoid.__repr__


def _frames(mesh: Triangulation, vertices: Ints) -> Floats:
    """Return the (n, 3, 2) axes of each vertex's plane, placed in space to fit its edges best."""
    links, index = mesh.links_from(vertices)
    edges = mesh.coordinates[mesh.head[links]] - mesh.coordinates[mesh.tail[links]]
    products = np.zeros((len(vertices), 3, 2))
    np.add.at(products, index, edges[:, :, None] * charts.as_pairs(mesh.step[links])[:, None])
    left, _, right = np.linalg.svd(products, full_matrices=False)
    return np.asarray(left @ right)
