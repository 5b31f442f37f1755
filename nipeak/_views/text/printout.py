"""A result as text for a terminal."""

import textwrap

import numpy as np

from ..._record import Record
from ..options import ViewOptions
from ..rows import is_distinct, is_main, summary_rows
from . import layout, numbers, selection, terms
from .layout import Column, Row
from .selection import selection_of

_WIDTH = 100
#: Not every terminal has the summary's own symbols.
_SHORT = "+"
_ASCII = str.maketrans("²³" + layout.SHORT, "23" + _SHORT)


def inputs_used(record: Record) -> list[tuple[str, str, str]]:
    """Return (name, value, where it came from) for all that was read or estimated."""
    parts = record.parts()
    widths = (" x ".join(map(numbers.number, part.smoothness.fwhm)) for part in parts)
    local = any(part.smoothness.is_local for part in parts)
    values = {
        "stat": record.stat,
        "dof": record.statistic.degrees_text or "infinite",
        "effective dof": f"{record.effective_dof or 0:.1f}",
        "mask": " and ".join(f"{np.count_nonzero(p.space.mask):,} {p.space.sites}" for p in parts),
        "smoothness": f"FWHM {' and '.join(widths)} mm" + " on average" * local,
        "added noise": f"gamma {record.settings.gamma:g}, seed {record.settings.random_state}",
    }
    names = [name for name in values if name in record.sources]
    names += [name for name in record.sources if name not in values]
    return [(name, values.get(name, ""), record.sources[name]) for name in names]


def printout(record: Record, options: ViewOptions, most: int = 15) -> str:
    """Return the sources, the threshold, and the strongest rows of the summary table."""
    lines = [
        f"{name + ':':<14} {value} ({source})" if value else f"{name + ':':<14} {source}"
        for name, value, source in inputs_used(record)
    ]
    candidates = numbers.count(len(record.candidates), "candidate")
    lines += ["", *textwrap.wrap(f"{selection.found(record)}, of {candidates}.", _WIDTH)]
    if not len(record.table):
        return "\n".join(lines)

    summary, main = summary_rows(record, options), is_main(record)
    kept = set(sorted(summary, key=lambda row: (not main[row], row))[:most])
    rows = layout.read_rows(record, [row for row in summary if row in kept])
    columns = layout.shown_columns(record, options, flags=True)
    lines += ["", *_table(columns, rows), ""]
    lead = terms.lead(record)
    notes = [
        "Estimates are corrected for selection.",
        f"Intervals and regions are at {numbers.level(record)}.",
    ]
    if any(column.name == lead.column for column in columns):
        notes.append(f"{lead.heading.split()[0]}s are given {lead.units}.")
    notes.append(selection_of(record).clusters())
    if "distinct" in record.table:
        distinct = is_distinct(record.table).sum()
        notes.append(
            f"* marks a distinct peak ({distinct} in all): evidence of a true peak of its own."
            if distinct
            else "No peak is distinct."
        )
    if any(row["short"] for row in rows):
        notes.append(
            f"{_SHORT} marks a value below the threshold, which {terms.tested(record)} passed."
        )
    if left := len(record.table) - len(rows):
        unlisted = len(summary) - len(rows)
        of_those = f", and the summary {unlisted:,} of those" if unlisted else ""
        notes.append(f"The full table has {numbers.count(left, 'more peak')}{of_those}.")
    return "\n".join([*lines, *textwrap.wrap(" ".join(notes), _WIDTH)])


def _table(columns: list[Column], rows: list[Row]) -> list[str]:
    texts = []
    for column in columns:
        cells = [layout.cell(column, row).translate(_ASCII) for row in rows]
        if column.name == "peak_id":
            marks = ("*" if row.get("distinct") else " " for row in rows)
            cells = [text + mark for text, mark in zip(cells, marks, strict=True)]
        elif column.is_estimate:  # line the estimates up, ahead of their intervals
            parts = [text.partition(" ") for text in cells]
            width = max(len(value) for value, _, _ in parts)
            cells = [f"{value:>{width}} {interval}".rstrip() for value, _, interval in parts]
        elif any(row["short"] for row in rows) and column.name == "voxel_stat":
            cells = [text + " " * (not row["short"]) for text, row in zip(cells, rows, strict=True)]
        if any(cells):
            align = str.ljust if column.is_text or column.is_estimate else str.rjust
            cells.insert(0, column.heading.translate(_ASCII))
            texts.append([align(text, max(map(len, cells))) for text in cells])
    return ["  ".join(line).rstrip() for line in zip(*texts, strict=True)]
