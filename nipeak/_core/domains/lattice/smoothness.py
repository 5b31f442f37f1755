"""Estimate the noise's gradient covariance (Lambda) from neighbour correlations.

For a Gaussian autocorrelation, h' Lambda h = -2 log rho(h) at every offset h, so
the estimates have none of the bias of finite differences on a coarse lattice.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import ndimage, special

from ...._errors import InputError
from ...arrays import FOUR_LN_2, Bools, Floats, Ints, flat_strides, overlap, positive_definite
from ...shortcuts import separable
from ..sums import LEAST_CORRELATION, ResidualSums, pooling_window


def _offsets(d: int) -> Ints:
    """Return the axes' unit steps, then the sum and difference of each pair."""
    unit = np.eye(d, dtype=int)
    diagonals = [unit[i] + sign * unit[j] for i, j in combinations(range(d), 2) for sign in (1, -1)]
    return np.array([*unit, *diagonals])


def _from_correlations(correlations: Floats, d: int) -> Floats:
    """Return Lambda (..., d, d) from correlations (offset, ...); NaN is 'no pairs'."""
    roughness = -2 * np.log(np.clip(correlations, LEAST_CORRELATION, 1 - 1e-9))
    matrix = np.empty((*roughness.shape[1:], d, d), roughness.dtype)
    for i in range(d):
        matrix[..., i, i] = roughness[i]
    for k, (i, j) in enumerate(combinations(range(d), 2)):
        cross = np.nan_to_num(roughness[d + 2 * k] - roughness[d + 2 * k + 1]) / 4
        matrix[..., i, j] = matrix[..., j, i] = cross
    return matrix


def _overall(correlations: Floats, d: int) -> Floats:
    if np.isnan(correlations[:d]).any():
        raise InputError(
            "The mask has no neighbouring voxels along one axis, so smoothness cannot be "
            "estimated. Use a larger mask, or give the smoothness."
        )
    matrix = _from_correlations(correlations, d)
    return matrix if positive_definite(matrix) else np.diag(np.diag(matrix))


def from_map(z: Floats, mask: Bools, variance: float | None = None) -> Floats:
    """Estimate one Lambda from a z map alone, erring on the rough side.

    Signal adds to the differences between neighbours, which makes the noise look
    rougher; their median suffers less than their mean. Dividing by the map's own
    variance would make the noise look too smooth, so that is done only below one.
    """
    variance = variance or min(float(z[mask].var()), 1.0)
    correlations = []
    for a, b in map(overlap, _offsets(z.ndim)):
        steps = np.abs(z[a] - z[b])[mask[a] & mask[b]]
        spread = np.median(steps) / special.ndtri(0.75) if steps.size else np.nan
        correlations.append(1 - spread**2 / (2 * variance))
    return _overall(np.array(correlations), z.ndim)


class VoxelSums(ResidualSums):
    """Running sums over residual volumes. Products are kept only at the voxels of `mask`."""

    def __init__(self, mask: Bools) -> None:
        super().__init__(mask.shape)
        self._sites, self._offsets = np.flatnonzero(mask), _offsets(mask.ndim)
        # A step in flat index can wrap round the array's edge. `_correlations` drops such pairs.
        self._steps = self._offsets @ flat_strides(mask.shape)
        self._products = np.zeros((len(self._steps), len(self._sites)))

    def _add_products(self, volume: Floats, sign: float) -> None:
        flat = volume.reshape(-1)
        own = sign * flat.take(self._sites)
        for total, step in zip(self._products, self._steps, strict=True):
            total += own * flat[step:].take(self._sites, mode="clip")

    def _correlations(self, mask: Bools) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield for each offset its pairs in `mask`, as flat indices, and their correlations."""
        scale = self._inverse_norm(mask)
        for offset, step, products in zip(self._offsets, self._steps, self._products, strict=True):
            (a, b), starts = overlap(offset), np.zeros(mask.shape, bool)
            starts[a] = mask[a] & mask[b]
            paired = starts.take(self._sites)
            first = self._sites[paired]
            second = first + step
            yield first, second, products[paired] * scale.take(first) * scale.take(second)

    def gradient_covariance(self, mask: Bools, dof: float, *, local: bool) -> Floats:
        """Return Lambda in voxel units: (d, d), or (*shape, d, d) in float32 if `local`."""
        d = mask.ndim
        means = np.array([r.mean() if r.size else np.nan for *_, r in self._correlations(mask)])
        overall = _overall(_unbias(means, dof), d)
        if not local:
            return overall

        window = pooling_window(dof, d)
        sigma = np.minimum(window * np.sqrt(FOUR_LN_2 / np.diag(overall)), mask.shape)

        def pool(values: Floats, axis: int, k: int) -> Floats:
            return np.asarray(
                ndimage.gaussian_filter1d(values, sigma[k], axis, mode="constant", truncate=3)
            )

        pooled = np.empty((len(means), np.count_nonzero(mask)), np.float32)
        for k, (*ends, sample) in enumerate(self._correlations(mask)):
            sums, counts = np.zeros((2, mask.size), np.float32)
            for end in ends:
                sums[end] += sample
                counts[end] += 1
            total, weight = (separable(x.reshape(mask.shape), pool)[mask] for x in (sums, counts))
            # A small prior weight settles voxels with few neighbours in the mask.
            pooled[k] = _unbias((total + 0.02 * means[k]) / (weight + 0.02), dof)
        matrices = _from_correlations(pooled, d)
        matrices[~positive_definite(matrices)] = overall
        everywhere = np.tile(overall.astype(np.float32), (*mask.shape, 1, 1))
        everywhere[mask] = matrices
        return everywhere


def _unbias(mean_correlation: Floats, dof: float) -> Floats:
    """Return the correlation whose sample value, with `dof` df, has this mean."""
    true = np.cos(np.linspace(np.pi / 2, 0, 400))
    if dof > 150:  # the series overflows, and its first term is exact to 1e-5
        expected = true * (1 - (1 - true**2) / (2 * dof))
    else:
        series = special.hyp2f1(0.5, 0.5, dof / 2 + 1, true**2)
        expected = true * series / series[-1]
    return np.asarray(np.interp(mean_correlation, expected, true))
