"""Cheaper ways to apply costly functions to many values."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, chunks

# Along a longer axis, a filter's own recursion or window beats the product.
_LONGEST_PRODUCT = 300
#: So many values, and what is worked out from them, stay in the processor's cache.
IN_CACHE = 2**15


@cache
def reuse_memory() -> None:
    """Let the memory of one map serve the next, which saves a tenth of an analysis on Linux.

    The C library hands large blocks back to the system, which has to clear them again. Once it has
    freed a block of up to 32 MB, it keeps twice that (M_MMAP_THRESHOLD in ``man mallopt``).
    """
    bytes(31 * 2**20)


def in_pieces(function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
    """Apply an elementwise function to (..., n) arrays, a piece of the last axis at a time.

    On a large map, each step of a formula would otherwise fill a new array in main memory.
    """
    count, first = arrays[0].shape[-1], function(*(each[..., :IN_CACHE] for each in arrays))
    if count <= IN_CACHE:
        return first
    result = np.empty((*first.shape[:-1], count), first.dtype)
    result[..., :IN_CACHE] = first
    for piece in chunks(count, IN_CACHE)[1:]:
        result[..., piece] = function(*(each[..., piece] for each in arrays))
    return result


class Table:
    """A smooth function, read linearly between its values `step` apart from `low` to `high`.

    Beyond them the function itself is called.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], low: float, high: float, step: float = 1 / 128
    ) -> None:
        self._function, self._low, self._step = function, low, step
        self._count = round((high - low) / step)

    def __call__(self, x: Floats) -> Floats:
        """Return the function of (n,) values."""
        return in_pieces(self._read, x)

    def _read(self, x: Floats) -> Floats:
        place = (x - self._low) / self._step
        index = place.astype(np.intp)
        values, slopes = (each.take(index, mode="clip") for each in self._pieces)
        values += (place - index) * slopes
        if len(x) and (place.min() < 0 or place.max() >= self._count):
            beyond = (place < 0) | (place >= self._count)
            values[beyond] = self._function(x[beyond])
        return values

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats]:
        values = self._function(self._low + self._step * np.arange(self._count + 1))
        return values, np.diff(values)


def separable(values: Floats, along: Callable[[Floats, int, int], Floats]) -> Floats:
    """Apply a linear filter along every axis, as a matrix product where that is faster.

    ``along(array, axis, k)`` filters one axis of any array as it would axis k of `values`.
    """
    shape = values.shape
    for k, size in enumerate(shape):
        if size > min(_LONGEST_PRODUCT, values.size // size):
            values = along(values.reshape(shape), k, k)
            continue
        matrix = along(np.eye(size, dtype=values.dtype), 0, k)
        matrix[np.abs(matrix) < 1e-20] = 0  # tiny numbers are slow
        stack, bands = values.reshape(math.prod(shape[:k]), size, -1), _bands(matrix)
        values = stack if k else np.empty_like(stack)  # after the first axis, the copy is our own
        for rows in chunks(len(stack), IN_CACHE // stack[0].size + 1):
            source = stack[rows].copy() if k else stack[rows]
            for new, old in bands:
                if k < len(shape) - 1:
                    np.matmul(matrix[new, old], source[:, old], out=values[rows, new])
                else:
                    np.matmul(source[:, old, 0], matrix[new, old].T, out=values[rows, new, 0])
    return np.ascontiguousarray(values).reshape(shape)


def _bands(matrix: Floats) -> list[tuple[slice, slice]]:
    """Return blocks of a banded matrix's rows, each with the columns that are not zero in it."""
    is_narrow = np.count_nonzero(matrix) < matrix.size / 3  # else blocks would save nothing
    parts = chunks(len(matrix), 24 if is_narrow else len(matrix))
    blocks = [(rows, np.flatnonzero(matrix[rows].any(axis=0))) for rows in parts]
    return [(rows, slice(used[0], used[-1] + 1)) for rows, used in blocks]
