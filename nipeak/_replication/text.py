"""A plan and a comparison in words: sentences for a paper, and tables for a terminal."""

import numpy as np
import pandas as pd

from .._options import check_number
from .._record import Record
from .._views.options import ViewOptions
from .._views.rows import featured_rows
from .._views.text import numbers
from .check import Comparison
from .plan import Plan

_SEARCHES = {
    "coordinates": "at the peak's coordinates",
    "region": "corrected for the peak's region",
    "brain": "corrected for the whole mask",
}
_MOST_PRINTED = 20


def describe_test(plan: Plan) -> str:
    """Name the test that a plan is for."""
    kind = "a one-sided test" if plan.record.statistic.signed else "an F test"
    return f"{kind} at p < {plan.alpha:g}, {_SEARCHES[plan.search]}"


def comparison_text(comparison: Comparison, alpha: float) -> str:
    """Return the findings as sentences."""
    alpha, table = check_number("alpha", alpha, 0, 1), comparison.table
    if table.empty:
        return "The first study had no peak to replicate."

    def tally(column: str, noun: str) -> str:
        tested = int(table[column].count())
        return f"{(table[column] < alpha).sum():,} of {numbers.count(tested, noun)}"

    sample, tested = comparison.second_sample, int(table["p_replication"].count())
    size = f" of {sample.group.n_subjects:,} subjects" if sample else ""
    signed = comparison.first.statistic.signed
    found = "an effect in the same direction" if signed else "an effect, in any direction,"
    sentences = [
        f"An independent study{size} had {found} at the coordinates of "
        f"{tally('p_replication_fwer', 'peak')} ({'one-sided ' * signed}p < {alpha:g}"
        f"{', with the Holm correction' * (tested > 1)})."
    ]
    if untested := len(table) - tested:
        sentences.append(f"Its mask lacked {numbers.count(untested, 'other peak')}.")
    sentences += _strongest(comparison)
    if table["p_smaller"].count():
        sentences.append(
            "The effect was smaller than the corrected estimate led one to expect at "
            f"{tally('p_smaller', 'peak')} (uncorrected p < {alpha:g})."
        )
    if table["p_moved"].count():
        sentences.append(
            "The second map ruled out a peak anywhere in the confidence region of "
            f"{tally('p_moved', 'distinct peak')} (uncorrected p < {alpha:g}). Where it did not, "
            "that is no evidence that the peak is in the same place."
        )
    return " ".join(sentences)


def _strongest(comparison: Comparison) -> list[str]:
    """Give both effects at the first study's top row, which the second had no part in choosing."""
    first, unit = comparison.first, comparison.unit
    row = {**first.table.iloc[0].to_dict(), **comparison.table.iloc[0].to_dict()}
    if np.isnan(row["replication_effect"]):
        return []
    p = numbers.p_value(row["p_replication"])
    words = f"At the strongest peak ({numbers.place(first, row)}), "
    p_words = f"uncorrected p {'< ' + p[1:] if p.startswith('<') else '= ' + p}"
    if not unit:
        stat = f"{comparison.second.stat} = {row['replication_stat']:.2f}"
        return [f"{words}it had {stat} ({p_words})."]
    low, value, high = (row[f"replication_effect_{unit}{end}"] for end in ("_low", "", "_high"))
    words += (
        f"its effect was {unit} = {value:z.2f} ({numbers.level(first)} CI {low:z.2f} to "
        f"{high:z.2f}; {p_words})"
    )
    if np.isfinite(own := comparison.first_effects()[1, 0]):
        words += f", against {unit} = {own:z.2f} in the first study, corrected for selection"
    return [f"{words}."]


def plan_printout(plan: Plan) -> str:
    """Return a plan's main rows for a terminal."""
    heading = f"Subjects for a power of {plan.power:g} in {describe_test(plan)}:"
    columns = [name for name in plan.table.columns if name.startswith("n_subjects")]
    shown = plan.table[columns].map(lambda n: numbers.number(n, 0))
    return f"{heading}\n\n{_printed(plan.record, plan.table, shown)}"


def comparison_printout(comparison: Comparison, alpha: float) -> str:
    """Return a comparison's main rows and its sentences for a terminal."""
    table, unit = comparison.table, comparison.unit
    effect = f"replication_effect_{unit}" if unit else "replication_stat"
    tests = ["p_replication", "p_replication_fwer", "p_region", "p_smaller", "p_moved"]
    shown = table[[effect]].map(numbers.number).join(table[tests].map(numbers.p_value))
    return f"{_printed(comparison.first, table, shown)}\n\n{comparison_text(comparison, alpha)}"


def _printed(record: Record, table: pd.DataFrame, shown: pd.DataFrame) -> str:
    if table.empty:
        return "The result has no peaks."
    rows = featured_rows(record, ViewOptions(max_peaks=_MOST_PRINTED))
    lines = [table[["peak_id"]].join(shown).iloc[rows].to_string(index=False)]
    for note, ids in table.iloc[rows].groupby("note", sort=False)["peak_id"]:
        if note:
            lines.append(f"Peak{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}: {note!s}.")
    if len(rows) < len(table):
        lines.append(f"These are the main {len(rows)} of {len(table):,} rows.")
    return "\n".join(lines)
