"""The summary table, rounded and with its caption, as TSV, Markdown and LaTeX."""

import re
from contextlib import suppress

import pandas as pd

from ..._errors import InputError
from ..._io.formats.tables import to_tsv
from ..._options import check_choice
from ..._record import Record
from ..options import ViewOptions
from ..rows import summary_rows
from . import captions, layout, meta_analysis, numbers, tables, terms
from .latex import latex_table
from .layout import Column, Row

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_|$&~]|<(?=[A-Za-z/!?])|(?<=\])\(")


def export(record: Record, options: ViewOptions, kind: str, caption: str | None = None) -> str:
    """Return the summary table as "tsv", "markdown" or "latex"."""
    check_choice("format", kind, ("tsv", "markdown", "latex"))
    rows = layout.read_rows(record, summary_rows(record, options))
    columns = (
        _tsv_columns(record, options) if kind == "tsv" else layout.shown_columns(record, options)
    )
    if caption is None:
        caption = captions.caption(record, options, columns, rows, marks=kind != "tsv")
    write = {"tsv": _tsv, "markdown": _markdown, "latex": latex_table}[kind]
    return write(columns, rows, " ".join(caption.split()))


def export_files(record: Record, options: ViewOptions) -> dict[str, bytes]:
    """Return the name and content of a file in each format, and of the coordinates if possible."""
    texts = {
        "summary.tsv": export(record, options, "tsv", ""),  # BIDS allows no comment in a TSV
        "summary.md": export(record, options, "markdown"),
        "summary.tex": export(record, options, "latex"),
    }
    for kind, name in meta_analysis.FILES.items() if len(record.table) else ():
        with suppress(InputError):  # the space or the number of subjects is unknown
            texts[name] = meta_analysis.export(record, options, kind)
    return {name: text.encode("utf-8", "replace") for name, text in texts.items()}


class _Number:
    """Digits that `to_tsv` writes as they are, and does not take for a formula."""

    def __init__(self, text: str) -> None:
        self._text = "n/a" if text in ("", numbers.MISSING) else text.removesuffix(layout.SHORT)

    def __str__(self) -> str:
        return self._text


def _tsv_columns(record: Record, options: ViewOptions) -> list[Column]:
    """Return the columns of `summary_table`, and by default the effect in all of its units."""
    names, estimates = tables.summary_columns(record, options), terms.estimates(record)
    if options.columns is None:
        effects = [name for name in estimates if name.startswith("effect")]
        names += [name for name in effects or estimates if name not in names]
    return layout.named_columns(record, names)


def _tsv(columns: list[Column], rows: list[Row], caption: str) -> str:
    """Give each number a cell of its own, under the table's own names, for a spreadsheet."""
    cells: dict[str, list[object]] = {}
    for column in columns:
        if column.digits is not None:
            parts = [numbers.estimate_parts(row, column.name, column.digits) for row in rows]
            for index, end in enumerate(("", "_low", "_high")):
                cells[column.name + end] = [_Number(part[index]) for part in parts]
        elif column.is_text:
            cells[column.name] = [row[column.name] for row in rows]
        else:
            cells[column.name] = [_Number(column.write(row)) for row in rows]
    return f"# {caption}\n" * bool(caption) + to_tsv(pd.DataFrame(cells))


def _markdown(columns: list[Column], rows: list[Row], caption: str) -> str:
    def escape(text: str) -> str:
        return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)

    def cell(column: Column, row: Row) -> str:
        text = escape(layout.cell(column, row))
        return f"**{text}**" if text and layout.is_bold(column, row) else text

    lines = [
        [" ".join(column.heading_lines) for column in columns],
        [":--" if column.is_text else "--:" for column in columns],
        *([cell(column, row) for column in columns] for row in rows),
    ]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{table}\nTable: {escape(caption)}\n" if caption else table
