"""The findings, as sentences for a paper."""

from ..._io.atlases.names import UNLABELLED
from ..._record import Record
from ..._spaces.geometry import HEMISPHERES
from ..rows import FWE_LEVEL, is_distinct
from . import layout, numbers, selection, terms
from .layout import Row
from .numbers import level, number


def results_text(record: Record) -> str:
    """Say how many peaks were found, and describe the strongest."""
    table, name = record.table, terms.contrast_name(record)
    text = selection.found(record)
    if name:
        text = f'For the contrast "{name}", {text[0].lower()}{text[1:]}'
    if not len(table):
        return f"{text}."
    if record.settings.height_control != "fwer":
        text += f"; {(table['p_fwer'] < FWE_LEVEL).sum() or 'none'} had a peak FWE p < {FWE_LEVEL}"
    sentences = [f"{text}."]
    if "distinct" in table and len(table) > 1:
        distinct = int(is_distinct(table).sum())
        verb = "were" if distinct > 1 else "was"
        whose = "true local maxima of their" if distinct > 1 else "a true local maximum of its"
        sentences.append(
            f"Of the {len(table):,} peaks, {distinct or 'none'} {verb} distinct (shown to be "
            f"{whose} own)."
        )
    (row,) = layout.read_rows(record, [0])
    return " ".join([*sentences, _place(record, row), *_effect(record, row), *_region(record, row)])


def _place(record: Record, row: Row) -> str:
    p_value = numbers.p_value(row["p_fwer"])
    where = f"({numbers.place(record, row)}) mm"
    if str(row.get("hemisphere")) in HEMISPHERES:
        where += f" ({row['hemisphere']} hemisphere, vertex {row['vertex']})"
    elif "structure" in row:
        where += f" ({row['structure'].replace('_', ' ')})"
    if row.get("label", UNLABELLED) != UNLABELLED:
        where += f", in {row['label']}"
    standard = record.settings.method == "standard"
    short = row["short"] and standard
    return (
        f"The {'strongest ' * (len(record.table) > 1)}peak was at {where}, with "
        f"{record.space.site} {terms.statistic(record)} = {number(row['voxel_stat'])}"
        + f" ({number(row['stat'])} interpolated)" * short
        + f" and FWE p {p_value.replace('<', '< ') if '<' in p_value else '= ' + p_value}"
        + ("." if standard else " on the map plus added noise.")
    )


def _effect(record: Record, row: Row) -> list[str]:
    lead = terms.lead(record)
    digits = layout.column(record, lead.column).digits or 0
    value, low, high = numbers.estimate_parts(row, lead.column, digits)
    if low == high == numbers.MISSING:
        return []
    limits = f"{low} to {high}"
    if low == high == numbers.NO_BOUND:
        limits = "not bounded"
    elif low == numbers.NO_BOUND:
        limits = f"at most {high}, with no lower bound"
    elif high == numbers.NO_BOUND:
        limits = f"at least {low}, with no upper bound"
    name = "the effect there" if "effect" in record.table else "its height"
    finding = f"was {lead.symbol}{value} ({level(record)} CI {limits})"
    if value == numbers.MISSING:
        finding = f"was {limits} ({level(record)} confidence)"
    units = "" if lead.symbol and value != numbers.MISSING else f", {lead.units},"
    return [f"Corrected for selection, {name}{units} {finding}."]


def _region(record: Record, row: Row) -> list[str]:
    if not row.get("distinct", True):
        said = len(record.table) > 1 and not record.table["distinct"].any()
        return [] if said else ["It was not shown to be a true local maximum of its own."]
    whose = "It was distinct, and the" if "distinct" in row else "The"
    size = layout.size_in(layout.size_units(record, "region_column"), row)
    return [f"{whose} {terms.region_kind(record)} for its location measured {size}."] * bool(size)
