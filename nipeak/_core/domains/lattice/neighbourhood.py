"""Each voxel's surround: a Gaussian mean within the mask, and the noise that it shares."""

import numpy as np
from scipy import ndimage

from ...arrays import Bools, Floats, overlap
from ...shortcuts import separable
from ..base import SURROUND_WIDTH, Surround

# A surround narrower than this, in voxels, would be little more than the voxel itself.
_NARROWEST = 0.8


class Neighbourhood:
    """The surround's kernel in a mask, for Lambda in voxel units: (d, d) or one per voxel."""

    def __init__(self, mask: Bools, gradient_covariance: Floats) -> None:
        self._mask = mask
        self._roughness = [gradient_covariance[..., k, k] for k in range(mask.ndim)]
        self._typical = np.array(
            [(each[mask] if each.ndim else each).mean(dtype=float) for each in self._roughness]
        )
        self._sigma = np.maximum(SURROUND_WIDTH / np.sqrt(2 * self._typical), _NARROWEST)
        self._weight = np.where(mask, self._sum(mask.astype(np.float32)), np.inf)
        self._correlations = self._correlation(1), self._correlation(2)

    def mean(self, values: Floats) -> Floats:
        """Return a map's weighted mean around each voxel."""
        total = self._sum(np.where(self._mask, values, 0.0))
        total /= self._weight
        return total

    def describe(self, values: Floats) -> Surround:
        """Return that, with the noise that it shares and the map's slope."""
        return Surround(self.mean(values), *self._correlations, self._slope(values), self._weight)

    def _slope(self, values: Floats) -> Floats:
        mask, single = self._mask, np.where(self._mask, values, 0).astype(np.float32)
        slope = np.zeros(mask.shape, np.float32)
        for axis, step in enumerate(np.eye(mask.ndim, dtype=int)):
            before, after = overlap(2 * step)
            middle = (*(slice(None),) * axis, slice(1, -1))
            difference = single[after] - single[before]
            difference *= difference
            difference /= float(-2 * np.expm1(-2 * self._typical[axis]))
            np.add(slope[middle], difference, out=slope[middle], where=mask[after] & mask[before])
        return slope

    def _correlation(self, power: int) -> Floats:
        """Return the mean of a power of the noise's correlation, scaled to the local Lambda."""
        mean = self._sum(self._mask.astype(np.float32), power) / self._weight
        for local, typical, sigma in zip(self._roughness, self._typical, self._sigma, strict=True):
            width = float(power * sigma**2)
            mean *= np.sqrt(float(1 + width * typical) / (1 + width * local.astype(np.float32)))
        return mean

    def _sum(self, volume: Floats, power: int = 0) -> Floats:
        """Sum under the kernel times a power of the noise's typical correlation."""

        def along(values: Floats, axis: int, k: int) -> Floats:
            radius = min(int(3 * self._sigma[k] + 1), self._mask.shape[k])
            precision = 1 / self._sigma[k] ** 2 + power * self._typical[k]
            kernel = np.exp(-precision * np.arange(-radius, radius + 1) ** 2 / 2)
            return np.asarray(ndimage.correlate1d(values, kernel, axis, mode="constant"))

        return separable(volume, along)
