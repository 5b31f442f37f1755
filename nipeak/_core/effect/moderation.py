"""A moderated t or F map, whose variance estimate borrows strength from its neighbourhood.

Most of the highest peaks of a small study owe part of their height to a variance estimate that
is low by chance. The true variance is smoother than its estimate, so the estimate is shrunk
towards its local mean. This is the moderated t of Smyth (2004), with a site's neighbours in place
of the other genes.
"""

from typing import NamedTuple, TypeGuard

import numpy as np

from ..arrays import Floats
from ..domains.base import Surround
from ..laws.base import Law
from ..rows import Rows
from ..stat_map import StatMap


class Observed(NamedTuple):
    """A map on the stabilized scale of its `law`, its `surround`, and its value at each row."""

    law: Law
    values: Floats
    surround: Surround
    at_rows: Floats


def can_moderate(error_sd: Floats | None, stat_map: StatMap) -> TypeGuard[Floats]:
    """Whether the map's variance was estimated, and that estimate is at hand."""
    is_at_hand = error_sd is not None and error_sd[stat_map.domain.mask].any()
    return bool(is_at_hand and np.isfinite(stat_map.law.dof))


def moderate(stat_map: StatMap, rows: Rows, error_sd: Floats | None) -> Observed:
    """Return the map with a moderated variance; as it is, if its `error_sd` is not at hand.

    `error_sd` is the statistic's denominator, up to a constant, and zero where it is unknown.
    """
    domain, law, mask = stat_map.domain, stat_map.law, stat_map.domain.mask
    height = law.to_height(rows.sign * rows.z)
    if not can_moderate(error_sd, stat_map):
        return Observed(law, stat_map.stabilized, stat_map.surround, law.stabilize_height(height))

    moderated, log_factor = _shrink(stat_map, error_sd)
    values = np.zeros(mask.shape)
    heights = law.unstabilize(stat_map.stabilized[mask])
    values[mask] = moderated.stabilize_height(heights * np.exp(log_factor[mask]))
    height = height * np.exp(domain.geometry.interpolate(log_factor, rows.position))
    return Observed(moderated, values, domain.surround(values), moderated.stabilize_height(height))


def _shrink(stat_map: StatMap, error_sd: Floats) -> tuple[Law, Floats]:
    """Return the moderated statistic's law, and the log of its ratio to the plain one."""
    domain, law, mask = stat_map.domain, stat_map.law, stat_map.domain.mask
    known = mask & (error_sd > 0)
    log_sd = np.log(error_sd / error_sd[known].mean(), out=np.zeros(mask.shape), where=known)
    present = 1.0 if known[mask].all() else domain.surround_mean(known * 1.0)[known]
    deviation = np.zeros(mask.shape)
    deviation[known] = log_sd[known] - domain.surround_mean(log_sd)[known] / present

    # The log of an SD with n df has an error of mean -1 / 2n and variance 1 / (2n - 2), whose
    # correlation between sites is the square of the noise's. Regress that error on the deviation.
    # Only the error that Gaussian subjects would cause counts: an outlier raises the numerator as
    # well as the SD, so its part of the SD must stay.
    covariance = (1 - stat_map.surround.squared_correlation[known].mean()) / (2 * law.dof - 2)
    shrinkage = covariance / max(deviation[known].var(), covariance)
    variance_left = 1 / (2 * law.effective_dof - 2) - shrinkage * covariance
    moderated = law.with_dof(float(1 + 1 / (2 * variance_left)))
    return moderated, shrinkage * deviation + 1 / (2 * moderated.dof) - 1 / (2 * law.effective_dof)
