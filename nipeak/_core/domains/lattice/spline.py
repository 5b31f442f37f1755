"""A masked array as a continuous field: a quintic spline with its derivatives."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial
from scipy import ndimage

from ...arrays import Bools, Floats, Ints, chunks, flat_strides, nearest_voxel
from ...shortcuts import separable

# One row for each layer of voxels added around the mask: the share of the inner
# slope that carries on, and the factor that fades the layer towards zero.
_LAYERS = ((0.8, 1.0), (0.5, 1.0), (0.0, 0.95), (0.0, 0.8), (0.0, 0.6), (0.0, 0.4))
_MARGIN = len(_LAYERS) + 2
_TAPS = 6
_CHUNK = 2048


@cache
def _basis() -> Floats:
    """Return B-spline weights as polynomials, indexed (derivative, power, tap)."""
    table = np.zeros((3, _TAPS, _TAPS))
    for tap in range(_TAPS):
        piece = Polynomial([0.0])
        for k in range(_TAPS - tap):
            piece += (-1) ** k * comb(6, k) * Polynomial([5 - tap - k, 1]) ** 5 / 120
        for order in range(3):
            table[order, : _TAPS - order, tap] = piece.deriv(order).coef
    return table


def extend(values: Floats, mask: Bools) -> Floats:
    """Pad `values` and continue them smoothly past `mask`, fading to zero.

    A spline through a step at the mask's edge would ring far into the mask. Each
    new voxel is the mean of damped linear extrapolations along the axes, so the
    result does not depend on the order or direction of the axes.
    """
    known = np.pad(mask, _MARGIN)
    padded = np.pad(np.where(mask, values, 0.0), _MARGIN)
    flat, filled = padded.reshape(-1), known.reshape(-1)
    strides = flat_strides(padded.shape)
    steps = [*strides, *-strides]
    for slope, fade in _LAYERS:
        touching = np.zeros_like(filled)
        for stride in strides:
            touching[stride:] |= filled[:-stride]
            touching[:-stride] |= filled[stride:]
        layer = np.flatnonzero(touching & ~filled)
        total, count = np.zeros(len(layer)), np.zeros(len(layer))
        for step in steps:
            near = layer + step
            usable, value = filled[near], flat[near]
            if slope:
                far = near + step
                value = value + slope * (usable & filled[far]) * (value - flat[far])
            total += value
            count += usable
        flat[layer] = fade * total / count
        filled[layer] = True
    return padded


class Spline:
    """The quintic spline through the in-mask voxels of an array.

    All coordinates are voxel indices. SciPy's ``NdBSpline`` gives the same numbers
    with one pass for each derivative; here one gather serves all ten.
    """

    def __init__(self, values: Floats, mask: Bools) -> None:
        self.mask, self._padded_mask = mask, np.pad(mask, 1)
        self.ndim = mask.ndim
        extended = extend(values, mask)
        #: The voxel values, with one layer of the extension around them.
        self.samples = extended[(slice(_MARGIN - 1, 1 - _MARGIN),) * self.ndim].copy()
        self._coefficients = separable(
            extended,
            lambda values, axis, _: ndimage.spline_filter1d(values, 5, axis, mode="mirror"),
        )

    @property
    def values(self) -> Floats:
        """The voxel values, in the shape of the mask."""
        return self.samples[(slice(1, -1),) * self.ndim]

    def derivatives(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the value (n,), gradient (n, d) and Hessian (n, d, d) at (n, d) points."""
        windows = sliding_window_view(self._coefficients, (_TAPS,) * self.ndim)
        table = np.empty((len(points), 3**self.ndim))
        for rows in chunks(len(points), _CHUNK):
            chunk = points[rows]
            taps = [
                self._taps(*each) for each in zip(chunk.T, self._coefficients.shape, strict=True)
            ]
            block = windows[tuple(first for first, _ in taps)]
            for _, weights in taps:
                block = block.reshape(len(chunk), _TAPS, -1).swapaxes(1, 2)
                block = block @ weights.transpose(1, 2, 0)
            table[rows] = block.reshape(len(chunk), -1)
        place = flat_strides((3,) * self.ndim)
        return table[:, 0], table[:, place], table[:, place[:, None] + place]

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the value and gradient alone, which is quick at a clump of voxels' centres."""
        voxels = points.astype(np.intp)
        if not len(points) or (voxels != points).any():
            return self.derivatives(points)[:2]
        low, high = voxels.min(axis=0), voxels.max(axis=0)
        value, gradient = self.on_lattice(
            [np.arange(a, b + 1.0) for a, b in zip(low, high, strict=True)]
        )
        index = tuple((voxels - low).T)
        return value[index], gradient[index]

    def on_lattice(self, axes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Return the value (...) and gradient (..., d) on a product of coordinates."""
        shape, sizes = [len(coordinates) for coordinates in axes], self._coefficients.shape
        first, weights = self._taps(np.concatenate(axes), np.array(sizes).repeat(shape))
        box, matrices = [], []
        for stop, count in zip(accumulate(shape), shape, strict=True):
            own = first[stop - count : stop]
            low, high = own.min(), own.max() + _TAPS
            matrix = np.zeros((2, high - low, count))
            matrix[:, own - low + np.arange(_TAPS)[:, None], np.arange(count)] = weights[
                :2, stop - count : stop
            ].mT
            box.append(slice(low, high))
            matrices.append(matrix)
        parts = self._coefficients[tuple(box)][None]
        for plain, slope in matrices:  # each axis adds its slope to the value and earlier slopes
            before = parts.reshape(len(parts), len(plain), -1).swapaxes(1, 2)
            parts = np.empty((len(before) + 1, before.shape[1], plain.shape[1]))
            np.matmul(before, plain, out=parts[:-1])
            np.matmul(before[0], slope, out=parts[-1])
        return parts[0].reshape(shape), parts.reshape(len(parts), -1)[1:].T.reshape(*shape, -1)

    def mask_on_lattice(self, axes: Sequence[Floats]) -> Bools:
        """Return whether the nearest voxel is in the mask, on a product of coordinates."""
        inside = self._padded_mask
        for k, coordinates in enumerate(axes):
            inside = inside.take(nearest_voxel(coordinates) + 1, axis=k, mode="clip")
        return inside

    @staticmethod
    def _taps(coordinates: Floats, size: Ints | int) -> tuple[Ints, Floats]:
        """Return each one's first of `size` coefficients, and weights (derivative, n, tap)."""
        position = np.minimum(np.maximum(coordinates + _MARGIN, 2), size - 4)
        cell = position.astype(np.intp)
        fraction, powers = position - cell, np.ones((_TAPS, len(cell)))
        for power in range(1, _TAPS):
            np.multiply(powers[power - 1], fraction, out=powers[power])
        return cell - 2, powers.T @ _basis()
