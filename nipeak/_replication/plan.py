"""How many subjects a replication of each row needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Floats, Ints
from .._core.detection.null_model import NullModel
from .._core.laws.base import Law
from .._core.laws.gaussian import GAUSSIAN
from .._errors import InputError
from .._options import check_choice, check_number
from .._record import Record
from .._studies.study import FEWEST_DOF
from .._views.rows import is_distinct, signs
from .expectation import Expectation, why_no_effect
from .maps import maps_of, whole_null
from .notes import join_notes
from .samples import Sample

Search = Literal["coordinates", "region", "brain"]
# Some rows; their test's law without signal; and a region's true heights, over its row's own.
_Test = tuple[Ints, NullModel, Floats | None]

MOST_SUBJECTS = 100_000
# Power is computed for these numbers of subjects beyond the design's least, and interpolated.
_SPARE_SUBJECTS: Floats = np.append(np.arange(1.0, 40), np.geomspace(40, MOST_SUBJECTS, 60).round())
# It is tabulated at these distances from the threshold, on the stabilized scale.
_DISTANCES = np.linspace(-6, 6, 49)
_ONE_POINT = NullModel(0.0, np.ones(1), GAUSSIAN, 1)
# The thresholds at which a z field's Euler densities are highest, in 0 to 3 dimensions.
_DENSEST = (-np.inf, 0.0, 1.0, 3**0.5)


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan's `table`, and the curves that it was read from.

    `curves` (3, rows, `sizes`) are the power: expected, at the effect's lower limit, and at the
    uncorrected value. They are NaN for a row that has none.
    """

    record: Record
    sample: Sample
    power: float
    alpha: float
    search: Search
    sizes: Floats
    curves: Floats
    table: pd.DataFrame

    @property
    def rows_with_curves(self) -> Ints:
        """The rows that the test applies to."""
        return np.flatnonzero(~np.isnan(self.curves).all(axis=(0, 2)))

    def row_of(self, peak_id: int | None) -> int:
        """Return the row of a peak that has curves; by default the first such."""
        if peak_id is None:
            return int(self.rows_with_curves[0])
        if isinstance(peak_id, bool) or peak_id not in (self.rows_with_curves + 1).tolist():
            raise InputError(
                f"peak_id must be that of one of the table's {len(self.table)} rows, from 1, and "
                f"for search='region' that of a distinct peak with a region, but got {peak_id!r}."
            )
        return int(peak_id) - 1


def plan(record: Record, power: float, alpha: float, search: Search, n_subjects: Any) -> Plan:
    """Return the plan. `n_subjects` is the study's own number, if the result lacks it."""
    alpha = check_number("alpha", alpha, 0, 0.5)
    power = check_number("power", power, alpha, 1)
    check_choice("search", search, get_args(Search))
    if reason := why_no_effect(record):
        raise InputError(f"No replication can be planned: {reason}. Run the analysis again.")
    if (sample := Sample.of(record, n_subjects)) is None:
        raise InputError(
            "A plan needs the number of subjects behind the map, which this result lacks. Give "
            "n_subjects (--n-subjects): one number, or one for each of two groups."
        )
    # Random field theory needs a few degrees of freedom. A test of one point does not.
    sizes: Floats = _SPARE_SUBJECTS + float(sample.fitted)
    sizes = sizes[sample.dof_at(sizes) >= (1 if search == "coordinates" else FEWEST_DOF)]
    laws, gains = [sample.law_at(n) for n in sizes.tolist()], sample.gain_at(sizes)

    expected, count = Expectation(record), len(record.table)
    observed = record.statistic.law().to_height(record.table["z_score"].abs().to_numpy())
    observed = np.where(expected.known, observed, np.nan)
    heights = np.column_stack([expected.heights(), expected.low, observed])
    curves = np.full((3, count, len(sizes)), np.nan)
    thresholds, chances = curves[0].copy(), expected.chances
    for rows, null, profile in _tests(record, search, expected):
        for size, (law, gain) in enumerate(zip(laws, gains, strict=True)):
            thresholds[rows, size] = z = _threshold(null, law, alpha)
            found = _power(law, z, gain * heights[rows])
            curves[1, rows, size] = found[:, -2]  # what is safe counts on no other point
            if profile is not None:
                others = _power(law, z, gain * heights[rows, :, None] * profile)
                found = 1 - (1 - found) * np.exp(-_clusters(null, others).mean(axis=2))
            curves[::2, rows, size] = np.sum(found[:, :-2] * chances[rows], axis=1), found[:, -1]

    n, safe = (_first_reaching(curve, sizes, power) for curve in curves[:2])
    n[expected.known] = np.fmin(n, safe)[expected.known]  # what is safe will do
    columns = {"peak_id": record.table["peak_id"], **_by_group("n_subjects", n, sample)}
    columns |= _by_group("n_subjects_safe", safe, sample)
    pairs = zip(columns["n_subjects"], thresholds, strict=True)
    columns["z_threshold"] = np.array([np.interp(own, sizes, row) for own, row in pairs])
    tested = ~np.isnan(thresholds[:, 0])
    hopeless, noise = tested & expected.known & np.isnan(n), expected.noise > 1 - power
    columns["note"] = join_notes(
        count,
        {
            "not a distinct peak with a region": ~tested,
            "clipped, so the effect is unknown": ~expected.known,
            "no sample would do: the peak may well be noise": hopeless & noise,
            "no sample would do: the effect may well be nil": hopeless & ~noise,
            "no sample is safe: the lower limit allows no effect": tested & np.isnan(safe),
        },
    )
    return Plan(record, sample, power, alpha, search, sizes, curves, pd.DataFrame(columns))


def _tests(record: Record, search: Search, expected: Expectation) -> Iterator[_Test]:
    """Yield the tests that a replication would make."""
    if search != "region":
        null = whole_null(record) if search == "brain" else _ONE_POINT
        yield np.arange(len(record.table)), null, None
        return
    for part in record.parts():
        own, sign = maps_of(record)[part.space.kind], signs(part.table)
        rows = record.table["peak_id"].searchsorted(part.table["peak_id"])
        for row in np.flatnonzero(is_distinct(part.table)).tolist():
            if (sites := own.region_sites(part, row)).any():
                # The map's local mean stands in for the signal, but nowhere above the row's own.
                local = expected.law.unstabilize(sign[row] * own.stat_map.surround.mean[sites])
                local /= np.fmax(expected.effect[rows[row]], max(local.max(), 1e-9))
                profile = np.quantile(local, np.arange(0.5, 16) / 16)
                yield rows[[row]], own.null_model(sites, bonferroni=True), profile


def _clusters(null: NullModel, power: Floats) -> Floats:
    """Return the clusters to expect in a search, beyond one point's, if each point has this power.

    That is the Euler characteristic, held at its highest where it would fall as the power rises.
    """
    z = -special.ndtri(np.clip(power, 1e-12, 1 - 1e-12))
    densities = [GAUSSIAN.euler_densities(np.maximum(z, at))[k] for k, at in enumerate(_DENSEST)]
    return np.asarray(null.expected_count(densities) - densities[0])


def _threshold(null: NullModel, law: Law, alpha: float) -> float:
    """Return the z that noise is expected to pass `alpha` times in the search; inf if none."""
    if null is _ONE_POINT:
        return float(-special.ndtri(alpha))
    return float(replace(null, law=law).critical_z(alpha))


def _power(law: Law, z: float, heights: Floats) -> Floats:
    """Return the chance that a point of each true height passes `z`."""
    if np.isinf(z):
        return 0 * heights
    grid = law.stabilize(np.array([z]))[0] + _DISTANCES
    chance = law.chance_above(np.array([z]), law.unstabilize(grid))
    probit = special.ndtri(np.clip(chance, 1e-12, 1 - 1e-12))
    return np.asarray(special.ndtr(np.interp(law.stabilize_height(heights), grid, probit)))


def _first_reaching(curves: Floats, sizes: Floats, power: float) -> Floats:
    """Return the least whole size at which each curve reaches `power`; NaN if it never does."""
    reached, rows = curves >= power, np.arange(len(curves))
    after = reached.argmax(axis=1)
    before = np.maximum(after - 1, 0)
    # The probit of power is nearly linear in the root of the size.
    low, high = (special.ndtri(np.clip(curves[rows, i], 1e-12, 1 - 1e-12)) for i in (before, after))
    fraction = np.clip((special.ndtri(power) - low) / np.maximum(high - low, 1e-12), 0, 1)
    root = np.sqrt(sizes[before]) + fraction * (np.sqrt(sizes[after]) - np.sqrt(sizes[before]))
    return np.where(reached.any(axis=1), np.ceil(root**2 - 1e-9), np.nan)


def _by_group(name: str, total: Floats, sample: Sample) -> dict[str, Any]:
    """Return a total's column; with two groups, each one's too, in the first study's ratio."""
    sizes = sample.group.group_sizes
    if len(sizes) != 2:
        return {name: total}
    first, second = (np.ceil(total * size / sum(sizes) - 1e-9) for size in sizes)
    return {name: first + second, f"{name}_1": first, f"{name}_2": second}
