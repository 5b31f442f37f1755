"""What a simulation needs of voxels and of vertices: their field, its peaks, noise and bumps."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._core.arrays import FOUR_LN_2, Bools, Floats, lookup
from .._core.domains.lattice.domain import Lattice
from .._core.domains.lattice.noise import GaussianNoise
from .._core.domains.mesh import charts
from .._core.domains.mesh.domain import Mesh
from .._errors import InputError
from .._spaces.base import Part
from .._spaces.surface import Surface
from .._spaces.volume import Grid
from ._signal import Signal
from ._surface_noise import SurfaceNoise

Draw = Callable[[np.random.Generator], Floats]
# A point on a triangle can be nearer to the far bank of a sulcus than to any of its own corners.
_VERTICES_TRIED = 4
# Paths that go straight across so many rings are at most 1.3% too long on a square mesh.
_RINGS = 4


class VoxelTools:
    """A grid. Maps are in the core's layout, but for `bumps`, which is in the image's."""

    def __init__(self, grid: Grid) -> None:
        self.space = grid

    @cached_property
    def domain(self) -> Lattice:
        """The core's domain for a signal, whose peaks are found between the sites."""
        return Lattice(self.space.mask, np.eye(self.space.ndim), self.space.basis)

    def locate(self, points: Floats) -> tuple[Floats, Bools]:
        """Return the core's position of each world point, and whether that is in the mask."""
        position, within = self.space.from_world(points)
        return position, within & lookup(self.space.mask, position)

    def distance(self, points: Floats) -> Floats:
        """Return how far each world point is from the nearest site of the mask."""
        sites = self.space.to_world(np.argwhere(self.space.mask) * 1.0)
        return np.asarray(KDTree(sites).query(points)[0])

    def noise(self, gradient_covariance: Floats) -> Draw:
        """Return what draws noise of unit variance."""
        return GaussianNoise(self.space.mask.shape, gradient_covariance).draw

    def bumps(self, signal: Signal) -> Floats:
        """Return the signal at every site."""
        return signal._on_grid(self.space.image_mask.shape, self.space.affine)


class VertexTools:
    """A surface, with the methods of `VoxelTools`."""

    def __init__(self, surface: Surface) -> None:
        self.space, self._mesh = surface, surface.mesh
        self._used = np.flatnonzero(surface.mesh.areas > 0)

    @cached_property
    def domain(self) -> Mesh:
        """The same. Its noise is said to be smooth, or peaks would be kept on the vertices."""
        smooth = FOUR_LN_2 / (10 * self._mesh.spacing.max()) ** 2 * np.eye(2)
        return Mesh(self._mesh, self.space.mask, smooth)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._mesh.coordinates[self._used])

    def _project(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the position on the mesh that is nearest each world point, and its distance."""
        mesh, tried = self._mesh, min(_VERTICES_TRIED, len(self._used))
        vertices = self._used[self._tree.query(points, tried)[1]].ravel()
        targets = np.repeat(points, tried, axis=0)
        # Every triangle round those vertices: the point's weights on the two edges that span it.
        links = mesh.fans(vertices)
        spans = np.stack([links, np.where(mesh.after[links] < 0, links, mesh.after[links])], -1)
        origin = mesh.coordinates[vertices][:, None]
        edges = mesh.coordinates[mesh.head[spans]] - origin[:, :, None]
        offsets = targets[:, None] - origin
        gram = edges @ edges.swapaxes(-1, -2) + 1e-9 * np.eye(2)
        weights = np.maximum(np.linalg.solve(gram, edges @ offsets[..., None])[..., 0], 0)
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1)
        gaps = np.linalg.norm(offsets - (weights[..., None] * edges).sum(axis=-2), axis=-1)
        width = tried * links.shape[1]
        best = np.arange(len(points)) * width + gaps.reshape(-1, width).argmin(axis=1)
        steps = (weights * mesh.step[spans]).sum(axis=-1).ravel()[best]
        return charts.walk(mesh, vertices[best // links.shape[1]], steps), gaps.ravel()[best]

    def locate(self, points: Floats) -> tuple[Floats, Bools]:
        """Return each point's position, and whether it is in the mask, to half an edge."""
        position, distance = self._project(points)
        vertices = charts.split(position)[0]
        return position, self.space.mask[vertices] & (distance < self._mesh.spacing[vertices] / 2)

    def distance(self, points: Floats) -> Floats:
        """Return how far each world point is from the surface."""
        return self._project(points)[1]

    def noise(self, gradient_covariance: Floats) -> Draw:
        """Return what draws noise of unit variance, smoothed along the surface."""
        return SurfaceNoise(self._mesh, gradient_covariance).draw

    def bumps(self, signal: Signal) -> Floats:
        """Return the signal at every vertex, with each bump spread along the surface."""
        half, profile = signal._half_widths_on_surface(), signal._profile
        values = np.zeros(len(self.space.mask))
        if len(half):
            centres, gaps = self._project(signal._centers)
            if (far := gaps > 2 * half).any():
                raise InputError(
                    f"The centre {signal._centers[far][0].tolist()} is {gaps[far][0]:.0f} mm from "
                    "the surface, more than its bump is wide. Give the coordinates of a vertex."
                )
            distances = self._distances(centres, np.sqrt(profile.largest_q) * half)
            for height, width, distance in zip(signal._heights, half, distances, strict=True):
                near = distance < np.inf
                values[near] += height * profile.value((distance[near] / width) ** 2)
        return values

    def _distances(self, centres: Floats, reach: Floats) -> Iterator[Floats]:
        """Yield each vertex's distance along the mesh from each position; inf past its `reach`."""
        mesh, count = self._mesh, len(self.space.mask)
        gaps = KDTree(charts.in_space(mesh, centres)).query(mesh.coordinates[self._used])[0]
        near = self._used[gaps < reach.max()]
        # The graph has a node for each vertex, and after them one for each centre.
        anchors, offsets = charts.split(centres)
        nodes = np.append(near, count + np.arange(len(centres)))
        laid = charts.unfold(
            mesh, np.append(near, anchors), lambda ring: np.ones(len(ring.vertex), bool), _RINGS
        )
        lengths = np.abs(laid.place - np.append(np.zeros(len(near)), offsets)[laid.source]) + 1e-12
        links = (nodes[laid.source].astype(np.int32), laid.vertex.astype(np.int32))
        graph = sparse.csr_array((lengths, links), shape=(nodes[-1] + 1,) * 2)
        for node, limit in zip(nodes[len(near) :], reach, strict=True):
            yield csgraph.dijkstra(graph, indices=node, limit=limit)[:count]


def tools_for(part: Part) -> Any:
    """Return the `VoxelTools` or `VertexTools` of a part of a space."""
    return {"volume": VoxelTools, "surface": VertexTools}[part.kind](part)
