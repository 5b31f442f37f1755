"""The captions of the summary table and the figures, and the report's line on each row."""

from collections.abc import Callable
from functools import partial

from ..._record import Record
from ..options import ViewOptions
from ..rows import FWE_LEVEL, fwe_height, is_main
from . import layout, numbers, selection, terms
from .layout import Column, Row
from .numbers import count, level, number
from .selection import selection_of


def caption(
    record: Record, options: ViewOptions, columns: list[Column], rows: list[Row], *, marks: bool
) -> str:
    """Return the caption of a table. With `marks`, it has bold rows and marked values."""
    title, subjects = str(options.title or record.title).rstrip("."), terms.subjects(record)
    about = [terms.statistic(record) + " map", *([count(subjects, "subject")] if subjects else [])]
    sentences = [f"{title} ({', '.join(about)})."] if title else [f"From a {', '.join(about)}."]
    sentences.append(f"{selection.found(record)}.")
    if rows:
        sentences += [listing_rule(record, options, len(rows))]
        sentences += column_notes(record, options, columns, rows, marks=marks)
    return " ".join(sentences)


def main_rows(record: Record) -> str:
    """Say which rows every view shows."""
    # Where clusters or a given image chose the rows, the activations are the clusters.
    each = "separate activation past the threshold" if record.chosen is None else "cluster"
    words = f"the highest peak of each {each}"
    if height := fwe_height(record):
        words += " or" if record.chosen is None else " and of each separate activation"
        words += f" past {record.stat} = {number(height)}"
        words += f" (the lowest height with FWE p < {FWE_LEVEL} here)"
    return words + ", and every distinct peak" * ("distinct" in record.table)


def listing_rule(record: Record, options: ViewOptions, listed: int) -> str:
    """Say which peaks a summary of `listed` rows has."""
    if listed == len(record.table):
        return "The table lists " + ("it." if listed == 1 else "them all.")
    lesser = (
        f"; each has up to {options.max_lesser} lesser peaks, at least {options.min_distance:g} mm "
        f"apart, in a cluster of fewer than {options.max_per_cluster} rows"
    )
    has_lesser = listed > is_main(record).sum()
    return (
        f"The table lists {listed:,} of the {len(record.table):,} peaks: {main_rows(record)}"
        f"{lesser if has_lesser else ''}."
    )


def column_notes(
    record: Record, options: ViewOptions, columns: list[Column], rows: list[Row], *, marks: bool
) -> list[str]:
    """Return sentences that explain these columns."""
    names, site = {column.name for column in columns}, record.space.site
    between = all(part.facts.interpolated for part in record.parts())
    notes = []
    if any(column.is_of_cluster for column in columns):
        notes.append(selection_of(record).clusters())
    if names & set("xyz"):
        notes.append(f"Coordinates are in mm, {terms.coordinates(record, options)}.")
    if names & {"label", "region_labels"}:
        notes.append(f"Labels are from {record.sources['atlas']}.")
    if "voxel_stat" in names:
        notes.append(
            f"{site.capitalize()} {record.stat} is the map's value at the peak's highest {site}."
        )
        if between:
            edge = ", except at the mask's edge" * any("edge" in row["flags"] for row in rows)
            notes.append(f"Peaks were interpolated between {record.space.sites}{edge}.")
        if any(row["short"] for row in rows):
            value = f"{layout.SHORT} marks a value" if marks else "A value may lie"
            notes.append(f"{value} below the threshold, which {terms.tested(record)} passed.")
    if "p_fwer" in names:
        by_flips = f"the peak's highest {site}, by sign flips"
        tested = by_flips if record.settings.n_resamples else terms.tested(record)
        notes.append(f"p FWE is the family-wise p-value of {tested}.")
    if "cluster_p_fwer" in names or "cluster_p_fdr" in names:
        notes.append("Cluster p is the corrected p-value of the cluster's size.")
    notes += _estimate_notes(record, columns, marks=marks)
    if any(c.write(row) == numbers.MISSING for c in columns if c.name == "height" for row in rows):
        notes.append("A dash is a height that cannot be estimated, near the threshold or an edge.")
    if any(numbers.NO_BOUND in c.write(row) for c in columns if c.is_estimate for row in rows):
        notes.append(f'"{numbers.NO_BOUND.capitalize()}" is a limit that the data do not set.')
    return notes


def _estimate_notes(record: Record, columns: list[Column], *, marks: bool) -> list[str]:
    estimates, notes = terms.estimates(record), []
    shown = [estimates[column.name] for column in columns if column.is_estimate]
    effects = " and ".join(own.units for own in shown if own.column.startswith("effect"))
    heights = " and ".join(own.units for own in shown if not own.column.startswith("effect"))
    if effects:
        notes.append(
            f"Effect estimates the true effect at those coordinates, {effects}, corrected for "
            f"selection; its {level(record)} intervals {terms.effect_promise(record)}."
        )
    of_peak = [f"Height is its height {heights}, corrected for selection"] * bool(heights)
    if any(column.name.startswith(("region_volume", "region_area")) for column in columns):
        of_peak.append(f"Region is the size of the {terms.region_kind(record)} for its location")
    if "distinct" not in record.table:
        joined = ", and ".join(of_peak)
        return [*notes, f"For the row nearest a true peak, {joined}."] if of_peak else notes
    if not record.table["distinct"].any():
        return [*notes, "No peak is distinct: none is shown to be a true local maximum of its own."]
    notes.append(
        f"Distinct peaks{', in bold,' * marks} are evidence not only of an effect but of a true "
        f"local maximum of their own{': ' * bool(of_peak)}{', and '.join(of_peak)}."
    )
    return notes


def drawn_peaks(record: Record, options: ViewOptions, drawn: int) -> str:
    """Say which peaks a figure shows, if it shows the first `drawn` of its rows."""
    total = int(is_main(record).sum()) if options.distinct_only else len(record.table)
    if drawn == len(record.table):
        return "every peak"
    if drawn == total:
        return main_rows(record)
    among = f"the {total:,} peaks that are distinct or the highest of an activation"
    return (
        f"the strongest {drawn} of {among if total < len(record.table) else count(total, 'peak')}"
    )


def row_describer(record: Record) -> Callable[[Row], str]:
    """Return what writes a line on a row, with the numbers that the summary has no column for."""
    names = [name for name in terms.estimates(record) if not name.startswith("cohens")]
    columns = [layout.column(record, name) for name in names]
    return partial(_details, record, columns, layout.size_units(record, "region_column"))


def _details(record: Record, columns: list[Column], units: dict[str, str], row: Row) -> str:
    estimates = [own for own in columns if own.name != "height" or row.get("distinct", True)]
    estimates = [own for own in estimates if own.write(row) != numbers.MISSING]
    parts = [
        f"{record.stat} = {number(row['voxel_stat'])} at the {record.space.site}"
        + f" and {number(row['stat'])} interpolated" * (row["stat"] != row["voxel_stat"]),
        f"p FWE {numbers.p_value(row['p_fwer'])}, FDR {numbers.p_value(row['p_fdr'])}",
        *(f"{own.heading[0].lower()}{own.heading[1:]} {own.write(row)}" for own in estimates),
    ]
    if rows := [f"{value:.3g}" for name, value in row.items() if name.startswith("estimate_")]:
        parts.append(f"the contrast's rows, uncorrected, are {', '.join(rows)}")
    if row["flags"]:
        parts.append(f"flagged {row['flags']}")
    if row.get("distinct", True) and (size := layout.size_in(units, row)):
        parts.append(f"region {size}")
        if row.get("region_labels"):
            parts.append(f"the region reaches {row['region_labels']}")
        if row["region_at_edge"]:
            parts.append("the region touches the mask's edge")
    standing = ""
    if "distinct" in row:
        under = f" from peak {row['parent_id']}" if row["parent_id"] else ""
        standing = ", distinct" if row["distinct"] else f", not distinct{under}"
    label = f", {row['label']}" if row.get("label") else ""
    return f"Peak {row['peak_id']}{label}{standing}: {'; '.join(parts)}."
