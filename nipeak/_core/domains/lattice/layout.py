"""The geometry of a lattice of voxels, and which of them touch."""

from itertools import product

import numpy as np
from scipy import ndimage

from ...arrays import Bools, Floats, Ints, flat_strides, nearest_voxel, overlap
from ..geometry import Geometry
from ..graph import Graph

# For each connectivity, the most axes along which two voxels that touch can differ.
_AXES = {6: 1, 18: 2, 26: 3}


def neighbour_steps(ndim: int, connectivity: int = 26) -> Ints:
    """Return the (m, d) steps from a voxel to those that touch it."""
    steps = product((-1, 0, 1), repeat=ndim)
    return np.array([step for step in steps if 0 < np.count_nonzero(step) <= _AXES[connectivity]])


class VoxelGeometry(Geometry):
    """Positions are voxel coordinates. `basis` has each axis's step in world mm as a column."""

    def __init__(self, mask: Bools, basis: Floats) -> None:
        self._mask, self._basis = mask, basis

    def site(self, position: Floats) -> Ints:
        voxels = tuple(nearest_voxel(position).T)
        return np.asarray(np.ravel_multi_index(voxels, self._mask.shape, mode="clip"))

    def position(self, sites: Ints) -> Floats:
        return np.column_stack(np.unravel_index(sites, self._mask.shape)).astype(float)

    def enclosing_sites(self, position: Floats) -> Ints:
        corners = product((False, True), repeat=self._mask.ndim)
        return np.column_stack(
            [self.site(np.where(up, np.ceil(position), np.floor(position))) for up in corners]
        )

    def interpolate(self, values: Floats, position: Floats) -> Floats:
        sites, past = self.enclosing_sites(position), position % 1
        corners = np.array(list(product((False, True), repeat=self._mask.ndim)))[:, None]
        weights = np.where(corners, past, 1 - past).prod(axis=2).T * self._mask.flat[sites]
        return np.asarray((weights * values.flat[sites]).sum(axis=1) / weights.sum(axis=1))

    def embed(self, position: Floats) -> Floats:
        return np.asarray(position @ self._basis.T)


class VoxelGraph(Graph):
    """Voxels, whose neighbours are found by shifting the array."""

    def sizes(self, members: Bools) -> Floats:
        return np.ones(np.count_nonzero(members))

    def edges(self, members: Bools, connectivity: int = 26) -> Ints:
        labels = np.where(members, np.arange(members.size).reshape(members.shape), -1)
        return self.borders(labels, connectivity)

    def components(self, members: Bools, connectivity: int = 6) -> Ints:
        structure = ndimage.generate_binary_structure(members.ndim, _AXES[connectivity])
        return np.asarray(ndimage.label(members, structure)[0])

    def highest_around(self, ranks: Ints) -> Ints:
        for step in np.eye(ranks.ndim, dtype=int):
            (before, after), own, ranks = overlap(step), ranks, ranks.copy()
            np.maximum(ranks[before], own[after], out=ranks[before])
            np.maximum(ranks[after], own[before], out=ranks[after])
        return ranks

    def borders(self, labels: Ints, connectivity: int = 26) -> Ints:
        padded = np.pad(labels, 1, constant_values=-1)
        steps = neighbour_steps(labels.ndim, connectivity)
        flat, sites = padded.reshape(-1), np.flatnonzero(labels >= 0).astype(np.int32)
        starts = np.flatnonzero(flat >= 0)
        own, first, second = flat[starts], [], []
        for step in steps[len(steps) // 2 :]:
            other = flat[step @ flat_strides(padded.shape) :].take(starts)
            first.append(sites.compress((other != own) & (other >= 0)))
            second.append(first[-1] + int(step @ flat_strides(labels.shape)))
        return np.array([np.concatenate(first), np.concatenate(second)])
