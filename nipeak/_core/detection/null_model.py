"""Peak p-values, and the height threshold that each error rate calls for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError
from ..._options import HeightControl
from ..arrays import Floats
from ..laws.base import Law
from ..roots import roots_between

# Below this z the expected Euler characteristic need not fall with height.
_LOWEST_FWER_HEIGHT = 1.8
# The z at which it is tabulated, from where the normal tail is about to underflow.
_TABULATED: Floats = 37 * np.linspace(1, 0, 500) ** 2


@dataclass(frozen=True)
class NullModel:
    """The law of peak heights, on the z scale, where there is no signal.

    If peaks lie only on sites, their number gives Bonferroni's bound too.
    """

    pre_threshold: float
    resels: Floats
    law: Law
    sides: int
    sites: int | None = None

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs of the peaks that are looked for."""
        return (1, -1)[: self.sides]

    def log_p_peak(self, z: ArrayLike) -> Floats:
        """Return log P(height > z) for a null peak above the pre-threshold."""
        log_p = self.law.log_p_peak(z, self.pre_threshold, len(self.resels) - 1)
        return np.asarray(np.minimum(log_p, 0.0))

    def expected_count(self, densities: list[Floats]) -> Floats:
        """Return the search's expected Euler characteristic, from its densities per resel."""
        euler = sum(count * densities[k] for k, count in enumerate(self.resels))
        count = np.maximum(euler, densities[0])
        if self.sites is not None:
            count = np.minimum(count, self.sites * densities[0])
        return np.asarray(self.sides * count)

    def expected_peaks(self, z: ArrayLike) -> Floats:
        """Return E, the expected Euler characteristic above `z`; inf where that counts no peaks."""
        z = np.asarray(z, dtype=float)
        count = self.expected_count(self.law.euler_densities(z))
        return np.where(z < _LOWEST_FWER_HEIGHT, np.inf, count)

    def critical_z(self, allowed: ArrayLike) -> Floats:
        """Return the z above which the search expects so many peaks; inf if none is that high."""
        count = np.maximum.accumulate(self.expected_count(self.law.euler_densities(_TABULATED)))
        log_count = np.log(np.maximum(count, 1e-300))
        return np.asarray(np.interp(np.log(allowed), log_count, _TABULATED, left=np.inf))

    def p_fwer(self, z: ArrayLike) -> Floats:
        """Return 1 - exp(-E) (Worsley et al., 1996)."""
        return np.asarray(-np.expm1(-self.expected_peaks(z)))

    def threshold(self, control: HeightControl, alpha: float, heights: Floats) -> float:
        """Return the height that the candidates' `heights` must pass under `control`."""
        if control == "fdr" and len(heights):
            rejected = int(
                np.count_nonzero(benjamini_hochberg(np.exp(self.log_p_peak(heights))) <= alpha)
            )
            alpha *= max(rejected, 1) / len(heights)

        def excess(z: Floats) -> Floats:
            if control == "fwer":
                return self.p_fwer(z) - alpha
            return np.asarray(self.log_p_peak(z) - np.log(alpha))

        low = self.pre_threshold
        if excess(np.array(low)) <= 0:
            return low
        for high in low + 2.0 ** np.arange(1, 8):
            ends = np.array([low, high])
            if (values := excess(ends))[1] <= 0:
                return float(roots_between(excess, ends[:, None], values[:, None], (), 1e-12)[0])
        raise InputError(
            f"No height can reach alpha={alpha:g} above pre_threshold={low:g} with these degrees "
            "of freedom. Raise alpha or lower pre_threshold, which is on the z scale."
        )


def benjamini_hochberg(p: Floats) -> Floats:
    """Return p-values adjusted for the false discovery rate.

    SciPy's ``false_discovery_control`` is the same, but importing ``scipy.stats`` takes
    about as long as analysing a whole brain.
    """
    order, adjusted = np.argsort(-p), np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted
