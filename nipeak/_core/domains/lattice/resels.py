"""The size of a set of voxels, in units of the noise's width."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import FOUR_LN_2, Bools, Floats, Ints, determinant

Axes = tuple[int, ...]


def resel_counts(mask: Bools, gradient_covariance: Floats) -> Floats:
    """Return the d + 1 resel counts of `mask` (Worsley et al., 1996).

    They are intrinsic volumes in units of the noise's FWHM, from the numbers of
    points, edges, faces and cubes of the lattice. `gradient_covariance` is in voxel
    units, (d, d) or one per voxel; the size of each kind of cell is then averaged.
    """
    matrices = gradient_covariance[mask] if gradient_covariance.ndim > 2 else gradient_covariance
    return _combine({axes: np.count_nonzero(cell) for axes, cell in _cells(mask).items()}, matrices)


def nested_resel_counts(depth: NDArray[np.uint8], gradient_covariance: Floats) -> Floats:
    """Return the resel counts (d + 1, m) of the voxels whose `depth` is at least 1 to m.

    A local Lambda is replaced by its mean over the largest of these sets.
    """
    if gradient_covariance.ndim > 2:
        gradient_covariance = gradient_covariance[depth > 0].mean(axis=0, dtype=float)
    top = int(depth.max())
    counts = {axes: _count_from(cell, top) for axes, cell in _cells(depth).items()}
    return _combine(counts, gradient_covariance)


def _count_from(depth: NDArray[np.uint8], top: int) -> Ints:
    """Return how many depths are at least 1 to `top`."""
    counts = []
    for level in range(1, top + 1):
        counts.append(np.count_nonzero(deep := depth >= level))
        if 20 * counts[-1] < depth.size:  # most of a map is shallow, and need not be read again
            depth = depth[deep]
    return np.array(counts)


def _cells(voxels: NDArray[Any]) -> dict[Axes, NDArray[Any]]:
    """Return the least value on each point, edge, face and cube, by the axes that it spans."""
    cells: dict[Axes, NDArray[Any]] = {(): voxels}
    for k in range(1, voxels.ndim + 1):
        for axes in combinations(range(voxels.ndim), k):
            lower, lead = cells[axes[:-1]], (slice(None),) * axes[-1]
            cells[axes] = np.minimum(lower[(*lead, slice(1, None))], lower[(*lead, slice(-1))])
    return cells


def _combine(counts: dict[Axes, Any], matrices: Floats) -> Floats:
    """Return resel counts from the number of each kind of cell."""
    resels = np.zeros((matrices.shape[-1] + 1, *np.shape(counts[()])))
    entries = np.moveaxis(matrices, (-2, -1), (0, 1)).copy()
    for axes in counts:
        net = sum(
            (-1) ** (len(a) - len(axes)) * n for a, n in counts.items() if set(axes) <= set(a)
        )
        size = 1.0
        if axes:
            minor = np.moveaxis(entries[np.ix_(axes, axes)], (0, 1), (-2, -1))
            size = np.sqrt(determinant(minor) / FOUR_LN_2 ** len(axes)).mean(dtype=float)
        resels[len(axes)] += net * size
    return resels
