"""Array types, and small operations on lattices and stacks of matrices."""

import base64
import math
import zlib
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Box = tuple[slice, ...]

#: Gradient variance of noise smoothed by a Gaussian kernel of unit FWHM.
FOUR_LN_2 = 4 * float(np.log(2))


def bounding_box(mask: Bools) -> Box:
    """Return the smallest slices that hold all of a non-empty `mask`."""
    box = []
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        (used,) = np.nonzero(mask.any(axis=others))
        box.append(slice(int(used[0]), int(used[-1]) + 1))
    return tuple(box)


def overlap(offset: Ints) -> tuple[Box, Box]:
    """Return slices `a` and `b` such that ``x[b]`` lies at `offset` from ``x[a]``."""

    def side(steps: Ints) -> Box:
        return tuple(slice(max(-s, 0), -s if s > 0 else None) for s in steps.tolist())

    return side(offset), side(-offset)


def chunks(count: int, size: int) -> list[slice]:
    """Return the slices that take `count` items, `size` at a time."""
    return [slice(start, start + size) for start in range(0, count, size)]


def flat_strides(shape: tuple[int, ...]) -> Ints:
    """Return the step in flat C-order index along each axis."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def nearest_voxel(points: Floats) -> Ints:
    """Round (..., d) voxel coordinates to indices."""
    return np.asarray(np.floor(points + 0.5), dtype=np.intp)


def lookup(volume: NDArray[Any], points: Floats) -> NDArray[Any]:
    """Read `volume` at the voxel nearest each (n, d) point; zero off the array."""
    place, shape = np.add(points.T, 0.5, order="C"), np.array(volume.shape)[:, None]
    inside = ((place >= 0) & (place < shape)).all(axis=0)
    if inside.all():
        return np.asarray(volume[tuple(place.astype(np.intp))])
    index = np.where(inside, place, 0).astype(np.intp)
    return np.asarray(np.where(inside, volume[tuple(index)], volume.dtype.type(0)))


def close_pairs(points: Floats, distance: float) -> Ints:
    """Return (2, m) indices, the lower first, of the (n, d) points within `distance` of another.

    Only points in cells that touch are compared. Importing SciPy's k-d tree would take far longer.
    """
    d, reach = points.shape[1], np.abs(points).max(initial=1)
    cells = np.floor(points / max(1.01 * distance, reach / 2**15)).astype(np.int64)
    strides = flat_strides((2**17,) * d)
    order = np.argsort(keys := cells @ strides)
    # Three cells along the last axis are one run of the sorted points.
    steps = np.array(list(product(*[(-1, 0, 1)] * (d - 1), [0]))) @ strides
    middles = (keys[:, None] + steps).ravel()
    low, high = np.searchsorted(keys[order], [middles - 1, middles + 2])
    run = np.repeat(np.arange(len(low)), high - low)
    place = low[run] + np.arange(len(run)) - np.searchsorted(run, run)
    pairs = np.array([run // len(steps), order[place]])
    gaps = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
    return np.asarray(pairs[:, (pairs[0] < pairs[1]) & (gaps <= distance)])


def interior(mask: Bools) -> Bools:
    """Return the voxels of `mask` whose face neighbours are all in it."""
    padded, inside = np.pad(mask, 1), mask.copy()
    for axis in range(mask.ndim):
        for side in (slice(None, -2), slice(2, None)):
            inside &= padded[tuple(side if k == axis else slice(1, -1) for k in range(mask.ndim))]
    return inside


def grown(members: Bools) -> Bools:
    """Add a layer on every side, of the array too. SciPy's filters are ten times slower."""
    for _ in range(members.ndim):
        wider = np.zeros((len(members) + 2, *members.shape[1:]), bool)
        for shift in range(3):
            wider[shift : shift + len(members)] |= members
        members = wider.transpose(*range(1, members.ndim), 0)
    return members


def finite(values: Floats) -> Floats:
    """Return a copy with zero for NaN and infinity, in a third of the time of ``nan_to_num``."""
    return np.where(np.isfinite(values), values, 0)


def quadratic_form(vectors: Floats, matrix: Floats) -> Floats:
    """Return v' M v for (..., d) vectors and one (d, d) matrix."""
    columns = vectors.reshape(-1, len(matrix)).T
    return np.asarray((matrix @ columns * columns).sum(axis=0).reshape(vectors.shape[:-1]))


def quadratic_form_on_lattice(axes: Sequence[Floats], matrix: Floats) -> Floats:
    """Return v' M v for each v in a product of coordinates, and a symmetric M."""
    # Each new axis goes first, as NumPy is quick only along a long last one.
    total, earlier = np.zeros(()), list[Floats]()
    for k, (row, axis) in enumerate(zip(matrix.tolist(), axes, strict=True)):
        v = axis.reshape(-1, *(1,) * k)
        cross = sum(entry * other for entry, other in zip(row, earlier, strict=False))
        total = total + (row[k] * v + 2 * cross) * v
        earlier.append(v)
    return total.T


def determinant(matrices: Floats) -> Floats:
    """Return determinants of (..., d, d) symmetric matrices, for d up to 3.

    The closed form is many times faster than LAPACK on a matrix per voxel.
    """
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) == 1:
        return np.asarray(m[0, 0])
    minor = m[0, 0] * m[1, 1] - m[0, 1] ** 2
    if len(m) == 2:
        return np.asarray(minor)
    cross = 2 * m[0, 1] * m[0, 2] * m[1, 2]
    return np.asarray(m[2, 2] * minor + cross - m[0, 0] * m[1, 2] ** 2 - m[1, 1] * m[0, 2] ** 2)


def positive_definite(matrices: Floats) -> Bools:
    """Test (..., d, d) symmetric matrices by Sylvester's criterion."""
    sizes = range(1, matrices.shape[-1] + 1)
    return np.asarray(np.all([determinant(matrices[..., :k, :k]) > 0 for k in sizes], axis=0))


def matrix_power(matrices: Floats, power: float) -> Floats:
    """Raise (..., d, d) symmetric positive definite matrices to a real power."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * values[..., None, :] ** power) @ vectors.swapaxes(-1, -2))


def to_bits(members: Bools) -> str:
    """Return an array in C order as bits, compressed by zlib and written in Base64."""
    return base64.b64encode(zlib.compress(np.packbits(members).tobytes())).decode()


def from_bits(text: str, shape: tuple[int, ...]) -> Bools:
    """Invert `to_bits`."""
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits)[: np.prod(shape)].reshape(shape) > 0
