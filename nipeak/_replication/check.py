"""Judge each row of a result by an independent study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Bools, Floats
from .._core.detection.null_model import benjamini_hochberg
from .._core.laws.base import Law
from .._errors import InputError
from .._record import Record
from .._views.rows import is_distinct, signs
from . import location
from .expectation import Expectation, why_no_effect
from .maps import PartMap, maps_of
from .notes import join_notes
from .pairing import check_pair
from .samples import Sample


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two results, and the `table` that judges the first's rows by the second.

    `gain` is the second study's true height over the first's, for the same effect in each
    subject. It is None, as either sample is, if unknown.
    """

    first: Record
    second: Record
    first_sample: Sample | None
    second_sample: Sample | None
    gain: float | None
    table: pd.DataFrame

    @property
    def unit(self) -> str:
        """The best unit that both studies have: "d", "r", or "" for none but the statistic's."""
        if not (self.first_sample and self.second_sample and self.gain):
            return ""
        own, theirs = (s.in_units(np.zeros(0)) for s in (self.first_sample, self.second_sample))
        return next((unit for unit in own if unit in theirs), "")

    def first_effects(self) -> Floats:
        """Return its lower limits, estimates, upper limits and uncorrected values, in `unit`."""
        table = self.first.table
        heights = np.full((4, len(table)), np.nan)
        if not why_no_effect(self.first):
            heights[:3] = table[["effect_low", "effect", "effect_high"]].T
        heights[3] = self.first.statistic.law().to_height(table["z_score"].to_numpy())
        return self._in_unit(heights, self.first_sample)

    def second_effects(self) -> Floats:
        """Return the first three of those for the second study; without a unit, over `gain`."""
        names = [f"replication_effect{end}" for end in ("_low", "", "_high")]
        heights = self.table[names].to_numpy(float).T
        return self._in_unit(heights / (1 if self.unit else self.gain or 1), self.second_sample)

    def _in_unit(self, heights: Floats, sample: Sample | None) -> Floats:
        return sample.in_units(heights)[self.unit] if sample and self.unit else heights


def compare(first: Record, second: Record, n_subjects: Any, other_n_subjects: Any) -> Comparison:
    """Return the comparison. The numbers of subjects are for results that lack their own."""
    check_pair(first, second)
    own, theirs = Sample.of(first, n_subjects), Sample.of(second, other_n_subjects)
    gain = own.gain_to(theirs) if own and theirs else None
    law, sign = second.statistic.law(second.effective_dof), signs(first.table)
    found = _read_second(first, second)
    z, clipped = found["z"].to_numpy(), found["clipped"].to_numpy(bool)
    if len(z) and np.isnan(z).all():
        raise InputError(
            "None of the first study's peaks lies in the second's mask. Check that they are in "
            "the same space, and that the second map is not thresholded."
        )

    known, exact = ~np.isnan(z), ~np.isnan(z) & ~clipped
    heights, stat = np.full((3, len(z)), np.nan), np.full(len(z), np.nan)
    stat[known] = second.statistic.units().to_statistic(sign[known] * z[known])
    heights[:, known] = _height_limits(z[known], law, first.settings.confidence_level)
    heights[1:, clipped] = np.nan
    heights = np.where(sign > 0, heights, -heights[::-1])
    columns: dict[str, Any] = {"peak_id": first.table["peak_id"], "replication_stat": stat}
    in_units = theirs.in_units(heights) if theirs else {}
    for unit, (low, estimate, high) in {"": heights, **in_units}.items():
        name = f"replication_effect_{unit}".rstrip("_")
        columns |= {name: estimate, f"{name}_low": low, f"{name}_high": high}

    p, p_smaller = special.ndtr(-z), np.full(len(z), np.nan)
    no_effect = why_no_effect(first)
    if gain and not no_effect:
        expected = Expectation(first)
        exact &= expected.known
        above = law.chance_above(z[exact, None], gain * expected.heights(wide=True)[exact])
        p_smaller[exact] = np.clip(np.sum((1 - above) * expected.chances[exact], axis=1), 0, 1)
    columns |= {
        "p_replication": p,
        "p_replication_fwer": _adjusted(p, _holm),
        "p_replication_fdr": _adjusted(p, benjamini_hochberg),
        "p_region": found["p_region"],
        "p_smaller": p_smaller,
        "p_moved": found["p_moved"],
    }
    distinct = is_distinct(first.table)
    columns["note"] = join_notes(
        len(z),
        {
            "outside the second mask": ~known,
            "clipped in the second map": clipped,
            "clipped in the first map": first.table["flags"].str.contains("plateau").to_numpy(bool),
            "the first result has no corrected effect": bool(no_effect),
            "a sample size is unknown": not (own and theirs),
            "the designs differ in kind": bool(own and theirs and not gain),
            "not distinct" if "distinct" in first.table else "not known to be distinct": ~distinct,
            "the second mask lacks some of the region": distinct & found["partial"].to_numpy(bool),
            "no bounded region": distinct & found["no_region"].to_numpy(bool),
        },
    )
    return Comparison(first, second, own, theirs, gain, pd.DataFrame(columns))


def _read_second(first: Record, second: Record) -> pd.DataFrame:
    """Return what the second map shows at each row and in its region; `z` is times its sign."""
    numbers = {name: np.full(len(first.table), np.nan) for name in ("z", "p_region", "p_moved")}
    marks = {name: np.zeros(len(first.table), bool) for name in ("clipped", "partial", "no_region")}
    for part in first.parts():
        if not len(part.table) or (other := maps_of(second).get(part.space.kind)) is None:
            continue
        rows, sign = first.table["peak_id"].searchsorted(part.table["peak_id"]), signs(part.table)
        position, known = other.rows(part)
        numbers["z"][rows[known]] = sign[known] * other.z_at(position[known])
        for side in np.unique(sign[known]):
            own = known & (sign == side)
            marks["clipped"][rows[own]] = other.is_clipped(position[own], int(side))

        for row in np.flatnonzero(is_distinct(part.table)).tolist():
            side, (points, covered) = int(sign[row]), other.region(part, row)
            marks["no_region"][rows[row]] = not len(points)
            marks["partial"][rows[row]] = not covered.all()
            if (sites := other.region_sites(part, row)).any():
                numbers["p_region"][rows[row]] = _p_region(other, sites, side)
            # Where the second study has no data, it can rule nothing out.
            if len(points) and covered.all():
                possible = location.moved_tops(part, other, row)
                numbers["p_moved"][rows[row]] = location.p_no_peak(other, points, side, possible)
    return pd.DataFrame(numbers | marks)


def _p_region(other: PartMap, sites: Bools, sign: int) -> float:
    """Return the p-value of the highest of some sites: the small volume correction."""
    highest = (sign * other.stat_map.z[sites]).max()
    bonferroni = np.count_nonzero(sites) * special.ndtr(-highest)
    return float(min(other.null_model(sites).expected_peaks(highest), bonferroni, 1))


def _height_limits(z: Floats, law: Law, level: float) -> Floats:
    """Return the lower limit, median-unbiased estimate and upper limit at points chosen before."""
    chance = np.array([[(1 - level) / 2], [0.5], [(1 + level) / 2]])
    observed = law.stabilize(z)[0] + np.zeros_like(chance)
    low, high = np.minimum(observed, 0) - 12, observed + 12
    for _ in range(30):
        middle = (low + high) / 2
        too_high = law.chance_above(z, law.unstabilize(middle)) > chance
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return np.maximum(law.unstabilize(low), law.lowest_height)


def _holm(p: Floats) -> Floats:
    """Return p-values adjusted for the familywise error rate (Holm, 1979)."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def _adjusted(p: Floats, adjust: Callable[[Floats], Floats]) -> Floats:
    """Adjust for the rows that could be tested."""
    adjusted, tested = p.copy(), ~np.isnan(p)
    adjusted[tested] = adjust(p[tested])
    return adjusted
