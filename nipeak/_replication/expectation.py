"""What a first study leads one to expect of each row's true effect.

A row is either a peak of noise, to which no sample gives any power, or has an effect that is normal
about its corrected estimate. That is on the stabilized scale, where a study's noise has an SD of
one. ``docs/replication-method.md`` has the evidence.
"""

import numpy as np
from scipy import optimize, special

from .._core.arrays import Floats
from .._record import Record
from .._views.rows import signs
from .maps import whole_null

# Evenly spaced, as Gauss-Hermite nodes are too sparse for the steep power curve of a large study.
NODES = np.linspace(-5, 5, 81)
WEIGHTS = special.softmax(-(NODES**2) / 2)
# The further its lower limit lies below an estimate, the more of the peak selection could explain.
# So the SD that is right on average grows faster than the one that the limit implies: it is this
# factor times this power of it.
_SD_FACTOR, _SD_POWER = 0.75, 1.5


class Expectation:
    """Each row's `effect` and `low`er limit, times its sign, and the `chances` of its `heights`."""

    def __init__(self, record: Record) -> None:
        table, sign = record.table, signs(record.table)
        self.law = law = record.statistic.law(record.effective_dof)
        self.effect = sign * table["effect"].to_numpy(float)
        self.low = np.where(sign > 0, table["effect_low"], -table["effect_high"])
        self.known = np.isfinite(self.effect)  # a clipped top has only its lower limit
        self.noise = _chance_of_noise(record)
        self.chances = np.column_stack([self.noise, np.outer(1 - self.noise, WEIGHTS)])
        # A limit moves with its level about as a single point's does. So take it to 95% first.
        own, usual = special.ndtri([(1 + record.settings.confidence_level) / 2, 0.975])
        distance = law.stabilize_height(self.effect) - law.stabilize_height(self.low)
        self._limit_sd = np.maximum(distance - own + usual, 0) / usual

    def heights(self, *, wide: bool = False) -> Floats:
        """Return each row's true heights, from zero. They are right on average, or too `wide`."""
        sd = np.hypot(self._limit_sd, 1)
        if not wide:
            sd = np.minimum(sd, _SD_FACTOR * self._limit_sd**_SD_POWER)
        stabilized = self.law.stabilize_height(self.effect)[:, None] + sd[:, None] * NODES
        heights = np.maximum(self.law.unstabilize(stabilized), self.law.lowest_height)
        return np.column_stack([np.zeros(len(heights)), heights])


def _chance_of_noise(record: Record) -> Floats:
    """Return each row's local false discovery rate (Soloff, Xiang and Fithian, 2024).

    That is the number of noise peaks to expect between one of the map's peaks and the next higher,
    smoothed so that it never falls down the list. It uses all candidates, whatever the threshold.
    """
    z, rows = record.candidates["z_score"].to_numpy(), record.table["z_score"].to_numpy()
    # The p-value knows of a region of interest and of resampling, but is one for all low peaks.
    searched = -special.log1p(-record.candidates["p_fwer"].to_numpy())
    searched /= 1 + record.settings.two_sided
    above, chance = np.fmin(searched, whole_null(record).expected_peaks(abs(z))), np.ones(len(rows))
    for sign in np.unique(signs(record.table)):
        own, wanted = (sign * z > 0) & np.isfinite(above), signs(record.table) == sign
        if own.any():
            rate = optimize.isotonic_regression(np.diff(np.sort(above[own]), prepend=0)).x
            chance[wanted] = np.interp(-sign * rows[wanted], np.sort(-sign * z[own]), rate)
    return np.minimum(chance, 1)


def why_no_effect(record: Record) -> str | None:
    """Say why a result has no corrected effect on its statistic's own scale, if it has none."""
    if "effect" not in record.table:
        return "the result was saved before nipeak gave corrected effects"
    if record.settings.as_published and record.statistic.dof:
        return "with as_published, the effects of a t map are on the z scale, and are too low"
    return None
