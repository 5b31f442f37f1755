"""What the pictures of a result on a surface share: inflated hemispheres, and outlines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._core.arrays import Floats, Ints
from ...._core.domains.mesh.heat import Heat
from ...._errors import InputError
from ...._io.maps.meshes import MeshLike, open_mesh
from ...._record import Record
from ...options import ViewOptions
from ..scene import Scene

# The mesh is inflated by smoothing its coordinates. This is the kernel's standard deviation, as a
# fraction of the square root of a hemisphere's area.
_INFLATION = 0.075
# A finer hemisphere is thinned to about so many vertices, which is all that a picture can show.
_MOST_VERTICES = 36_000
_GYRUS, _SULCUS, _OFF_MASK = 0.86, 0.7, 0.42


@dataclass(frozen=True)
class Sheet:
    """A hemisphere as it is drawn, with the index in the whole cortex of each of its `points`."""

    side: str
    points: Floats
    faces: Ints
    vertices: Ints


class SurfaceScene(Scene):
    """A result on a surface, with its options.

    Attributes
    ----------
    points : where each vertex is drawn: on `surf_mesh`, or else on the mesh inflated.
    greys : the shade of each vertex, darker in sulci and darkest off the mask.
    """

    def __init__(
        self,
        record: Record,
        options: ViewOptions,
        rows: list[int] | None = None,
        most_outlined: int = 60,
        surf_mesh: MeshLike = None,
    ) -> None:
        super().__init__(record, options, rows, most_outlined)
        self.cortex, self.regions = record.surface.cortex, record.vertex_regions()
        mesh = self.cortex.mesh
        self.is_flat = bool(np.ptp(mesh.coordinates[:, 2]) < 1e-3 * np.ptp(mesh.coordinates))
        variance = _INFLATION**2 * mesh.areas.sum() / len(self.cortex.parts)
        gentle, inflated = Heat(mesh, variance).at(mesh.coordinates, [0.15, 1.0])
        self.points: Floats = mesh.coordinates if self.is_flat else inflated.astype(float)
        depth = np.einsum("ij,ij->i", gentle - mesh.coordinates, self._normals(gentle))
        self.greys = np.where(record.space.mask, np.where(depth > 0, _SULCUS, _GYRUS), _OFF_MASK)
        if surf_mesh is not None:
            other = open_mesh(surf_mesh, self.cortex.parts).cortex
            if other.slices != self.cortex.slices:
                raise InputError(
                    f"surf_mesh has {other.size:,} vertices, but the result has "
                    f"{self.cortex.size:,}. Give the same mesh, inflated or otherwise."
                )
            self.points = other.coordinates

    def _normals(self, points: Floats) -> Floats:
        """Return outward unit normals at the vertices, if they lay at `points`."""
        faces = self.cortex.mesh.faces
        a, b, c = points[faces.T]
        crossed = np.cross(b - a, c - a).T
        normals = np.column_stack([self.cortex.mesh.faces_to_vertices(each) for each in crossed])
        for own in self.cortex.slices.values():
            normals[own] *= np.copysign(1, np.vdot(normals[own], points[own] - points[own].mean(0)))
        return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)[:, None])

    @cached_property
    def normals(self) -> Floats:
        """The outward direction at each of `points`."""
        return self._normals(self.points)

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The hemispheres."""
        return [self._sheet(side) for side in self.cortex.parts]

    def _sheet(self, side: str) -> Sheet:
        own, faces = self.cortex.slices[side], self.cortex.parts[side].faces
        points, vertices = self.points[own], np.arange(own.start, own.stop)
        if len(points) <= 1.2 * _MOST_VERTICES:
            return Sheet(side, points, faces, vertices)
        # Vertices in one cube become one, which shows the most extreme of their values.
        a, b, c = points[faces.T]
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        cubes = ((points - points.min(axis=0)) / np.sqrt(1.5 * area / _MOST_VERTICES)).astype(int)
        keys = np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1)
        _, cube, counts = np.unique(keys, return_inverse=True, return_counts=True)
        order = np.lexsort((np.abs(self.values[own]), cube))
        means = np.column_stack([np.bincount(cube, axis) / counts for axis in points.T])
        faces = cube[faces]
        whole = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
        return Sheet(side, means, faces[whole], vertices[order[np.cumsum(counts) - 1]])

    def rows_on(self, side: str) -> list[int]:
        """Return those of `rows` that are in a hemisphere."""
        sides = self.record.table["hemisphere"].tolist()
        return [row for row in self.rows if sides[row] == side]

    def outline(self, row: int) -> Floats:
        """Return a row's region as (k, 2, 3) lines, between the middles of the edges out of it."""
        mesh, inside = self.cortex.mesh, np.zeros(self.cortex.size, bool)
        inside[self.regions[row].vertices] = True
        links = mesh.links_from(self.regions[row].vertices)[0]
        links = links[~inside[mesh.head[links]] & (mesh.after[links] >= 0)]
        own, out, third = mesh.tail[links], mesh.head[links], mesh.head[mesh.after[links]]
        ends = np.array([[own, out], [third, np.where(inside[third], out, own)]])
        return np.asarray(self.points[ends].mean(axis=1).swapaxes(0, 1))
