"""The law of the *score* g' Cov(g)^-1 g, for the gradient g of a map at a true peak."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats


class ScoreLaw(NamedTuple):
    """Chi-square with `ndim` df; or `ndim` times F, if the variance is estimated with `dof`."""

    ndim: int
    dof: float = np.inf

    @lru_cache(maxsize=16)  # noqa: B019 (a law is two numbers)
    def quantile(self, level: float) -> float:
        """Return the score that is not exceeded with this chance."""
        if np.isinf(self.dof):
            return float(special.chdtri(self.ndim, 1 - level))
        return float(self.ndim * special.fdtri(self.ndim, self.dof, level))

    def tail(self, score: Floats) -> Floats:
        """Return the chance of a larger score."""
        if np.isinf(self.dof):
            return np.asarray(special.chdtrc(self.ndim, score))
        return np.asarray(special.fdtrc(self.ndim, self.dof, score / self.ndim))

    def log_gradient_density(self, score: Floats) -> Floats:
        """Return the log density of a gradient that has this score, up to a constant."""
        ndim, dof = self
        return -score / 2 if np.isinf(dof) else -(dof + ndim) / 2 * np.log1p(score / dof)
