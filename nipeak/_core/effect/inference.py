"""Each row's *effect*: the true map at the row's own position, with an interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..detection.selection import Selection
from ..rows import Rows
from .empirical_bayes import posterior
from .lower_limit import lower_limits
from .moderation import moderate


@dataclass(frozen=True)
class Effects:
    """The lower limit, estimate and upper limit (3, n) of ``sign * map`` at each row.

    `heights` are in the law's units. `in_standard_errors` are in units of the contrast's estimated
    standard error, so that times it they are in the contrast's own units. A clipped top has only
    its lower limit.
    """

    heights: Floats
    in_standard_errors: Floats


def estimate_effects(
    rows: Rows,
    selection: Selection,
    others: Sequence[Selection],
    error_sd: Floats | None,
    level: float,
) -> Effects:
    """Return the effects at the `rows` of one selection, whose table the `others` share.

    The estimate is the posterior mean, and the upper limit a cautious quantile of the posterior.
    The lower limit is where selection does its harm, so it uses no prior. `error_sd` is the
    statistic's denominator, if at hand.
    """
    if not len(rows):
        return Effects(*np.empty((2, 3, 0)))
    stat_map, null, tail = selection.search.stat_map, selection.null, (1 - level) / 2
    law, uncorrected = stat_map.law, stat_map.law.to_height(rows.z)

    belief = posterior(moderate(stat_map, rows, error_sd), stat_map.domain, rows.position)
    # A correction for selection neither raises a peak nor turns it into a trough.
    estimate = np.clip(rows.sign * belief.mean(), 0, np.maximum(uncorrected, 0))
    high = rows.sign * belief.cautious_quantile(np.where(rows.sign > 0, 1 - tail, tail))
    margin = _new_study_margin(tail)
    high = np.maximum(high, belief.law.unstabilize(belief.law.stabilize_height(estimate) + margin))
    rank, searches = _ranks(rows, others), [each.search for each in (selection, *others)]
    low = np.clip(lower_limits(rows.z, rank, searches, null, tail), law.lowest_height, estimate)
    heights = np.array([low, estimate, high])

    # The estimated standard error at a peak tends to be too small, the more so the lower the true
    # height. The contrast itself needs no stabilizing: its error is a central t field in estimated
    # standard errors, and has unit variance in true ones. Those give its two outer limits.
    raw_low, raw, raw_high = heights / law.error_ratio(rows.z, heights)
    noise = law.to_height(np.maximum(null.critical_z(rank * tail), -special.ndtri(tail)))
    raw_low = np.minimum(raw_low, uncorrected - noise)
    # The true standard error is itself uncertain, which widens the margin.
    raw_margin = margin * np.sqrt(1 + law.variance_share(estimate))
    raw_high = np.maximum(raw_high, raw + raw_margin / law.error_ratio(rows.z, estimate))
    scaled = np.array([raw_low, raw, raw_high])
    heights[1:, rows.clipped] = scaled[1:, rows.clipped] = np.nan
    return Effects(heights, scaled)


def _ranks(rows: Rows, others: Sequence[Selection]) -> Ints:
    """Return one more than the number of the table's rows that are higher than each of `rows`.

    Rows in other domains count at the heights that selected them, which under carve and split
    include the added noise.
    """
    rest = (each.search.candidates.height[each.selected] for each in others)
    return np.searchsorted(np.sort(-np.concatenate([rows.z, *rest])), -rows.z) + 1


def _new_study_margin(tail: float) -> float:
    """Return how far above the estimate, on the stabilized scale, the upper limit must reach.

    The prior of a low row, such as a cluster's lesser peak, is narrow, and noise that the whole
    brain shares can put it too low. So the limit is at least as far off as a new study's would be.
    """
    return float(-special.ndtri(tail))
