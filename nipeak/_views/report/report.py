"""The report and the viewer: what goes into each page."""

import threading
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._progress import working
from ..._record import Record
from ..options import ViewOptions
from ..rows import featured_rows, is_distinct, summary_rows
from ..text import captions, layout, methods, numbers, results, selection, terms
from ..text.columns import COLUMNS, FLAGS
from ..text.exports import export_files
from ..text.printout import inputs_used
from . import checks
from .drawing import Drawing
from .page import Report, Viewer, render
from .surface import SurfaceDrawing
from .volume import VolumeDrawing

#: How each kind of space is shown, if its world coordinates are in 3D.
_DRAWINGS = {"volume": VolumeDrawing, "surface": SurfaceDrawing}
_MOST_TABLE_ROWS = 600
#: Unless more are asked for, the forest plot has the strongest few rows, and then distinct ones
#: until it fills a page.
_STRONGEST_IN_FOREST, _MOST_IN_FOREST = 8, 25
#: Matplotlib's text layout is not safe across the threads of a Dask worker.
_MATPLOTLIB_LOCK = threading.RLock()


def _drawings(record: Record, options: ViewOptions) -> list[Drawing]:
    """Choose how each space of a result is shown. No other code of a page asks which it is."""
    marked = record.table["peak_id"].iloc[featured_rows(record, options)]
    drawings = []
    for index, part in enumerate(record.parts()):
        kind = _DRAWINGS[part.space.kind] if part.space.world_ndim == 3 else Drawing
        rows = np.flatnonzero(part.table["peak_id"].isin(marked)).tolist()
        drawings.append(kind(part, options, rows, f"-{index}" if index else ""))
    if options.bg_img is not None and all(isinstance(each, SurfaceDrawing) for each in drawings):
        raise InputError("A result on a surface has no slices to put bg_img behind. Leave it out.")
    return drawings


@working("Making the viewer")
def make_viewer(record: Record, options: ViewOptions) -> Viewer:
    """Fill in the page of the viewer alone."""
    if record.space.world_ndim != 3:
        raise InputError("Only a 3D result can be drawn on a brain. Use plot_heights or the table.")
    drawings = _drawings(record, options)
    if not all(drawing.viewer for drawing in drawings):
        raise InputError(
            "This release of Nilearn does not ship brainsprite, on which the viewer is built. "
            "Upgrade nipeak, or install nilearn 0.14."
        )
    return Viewer(render("viewer.html", **_explorer(record, options, drawings)))


def make_report(record: Record, options: ViewOptions) -> Report:
    """Draw the figures and fill in the report."""
    return Report(report_files(record, options)["report.html"].decode())


@working("Making the report")
def report_files(record: Record, options: ViewOptions) -> dict[str, bytes]:
    """Return the names and contents of the report, and of the tables and figures in it."""
    forest_rows = _forest_rows(record, options)
    drawings = _drawings(record, options)
    explorer, exports = _explorer(record, options, drawings), export_files(record, options)
    figures = _figure_files(record, options, drawings, forest_rows)
    paragraph, references = methods.methods_text(record, options)
    page = render(
        "report.html",
        **explorer,
        evidence=selection.selection_of(record).evidence(),
        shown=selection.selection_of(record).shown,
        marked=captions.drawn_peaks(record, options, sum(len(each.rows) for each in drawings)),
        unknown=methods.unknown(record, options),
        distinct=int(is_distinct(record.table).sum()) if "distinct" in record.table else None,
        figures=figures,
        forest_rows=forest_rows,
        downloads=exports if explorer["summarized"] <= _MOST_TABLE_ROWS else {},
        design=checks.design_check(record),
        subjects=checks.subjects_check(record),
        inputs=inputs_used(record),
        results=results.results_text(record),
        paragraph=paragraph,
        references=references,
    )
    return {"report.html": page.encode("utf-8", "replace"), **exports, **figures}


def _forest_rows(record: Record, options: ViewOptions) -> list[int]:
    rows, distinct = featured_rows(record, options), is_distinct(record.table)
    if options.max_peaks is not None:
        return rows
    first = _STRONGEST_IN_FOREST if options.distinct_only else _MOST_IN_FOREST
    return [row for rank, row in enumerate(rows) if rank < first or distinct[row]][:_MOST_IN_FOREST]


@working("Drawing the figures")
def _figure_files(
    record: Record, options: ViewOptions, drawings: list[Drawing], forest_rows: list[int]
) -> dict[str, bytes]:
    """Return each figure's name and content: as a PNG, and in the format asked for."""
    from matplotlib.figure import Figure

    from ..figures.files import encode
    from ..figures.forest import draw_forest
    from ..figures.subjects import draw_subjects

    with _MATPLOTLIB_LOCK:
        figures = {name: each for drawing in drawings for name, each in drawing.figures().items()}
        if forest_rows:
            figures["heights"] = Figure()
            draw_forest(record, forest_rows, options, figures["heights"])
        if record.subject_values is not None and len(record.table):
            figures["subjects"] = draw_subjects(record, 0, None, Figure())
        return {
            f"{name}.{kind}": encode(figure, kind)
            for name, figure in figures.items()
            for kind in dict.fromkeys(("png", options.figure_format))
        }


def _explorer(record: Record, options: ViewOptions, drawings: list[Drawing]) -> dict[str, Any]:
    """Return what the viewer and its table need. Rows beyond the summary's start hidden."""
    table, summary = record.table, summary_rows(record, options)
    listed = summary[:_MOST_TABLE_ROWS]
    has_room = len(table) <= _MOST_TABLE_ROWS
    others = np.setdiff1d(np.arange(len(table)), summary).tolist() if has_room else []
    clusters = table["cluster_id"].to_numpy()
    first = {cluster: rank for rank, cluster in enumerate(dict.fromkeys(clusters[listed]))}
    order = sorted(listed + others, key=lambda row: first[clusters[row]])
    columns, hidden = layout.shown_columns(record, options, flags=True), set(others)
    rows, flags = layout.read_rows(record, order), set(",".join(set(table["flags"])).split(","))
    lead = layout.column(record, terms.lead(record).column)
    details = captions.row_describer(record)
    return {
        "title": options.title or record.title or "Peak inference",
        "record": record,
        "options": options,
        "level": numbers.level(record),
        "found": selection.found(record),
        "lead": lead,
        "drawings": drawings,
        "has_viewer": any(drawing.viewer for drawing in drawings),
        "columns": columns,
        "classes": [_classes(record, options, column) for column in columns],
        "meanings": COLUMNS,
        "rows": [
            {"values": row, "details": details(row), "hidden": index in hidden}
            for index, row in zip(order, rows, strict=True)
        ],
        "listed": len(listed),
        "summarized": len(summary),
        "listing": captions.listing_rule(record, options, len(summary)),
        "notes": captions.column_notes(record, options, columns, rows, marks=True),
        "flags": {flag: meaning for flag, meaning in FLAGS.items() if flag in flags},
    }


def _classes(record: Record, options: ViewOptions, column: layout.Column) -> str:
    """Return a column's CSS classes. A narrow screen drops "extra" columns, then "wide" ones."""
    places = layout.place_columns(record)
    places = places[: 2 if "vertex" in places else 3]
    kept = ["peak_id", "voxel_stat", terms.lead(record).column, *places]
    optional = options.columns is None and column.name not in kept
    classes = {
        "text": column.is_text,
        "label": column.name in ("label", "region_labels"),
        "cluster": column.is_of_cluster,
        "estimate": column.is_estimate,
        "extra" if column.name in ("flags", "height") else "wide": optional,
    }
    return " ".join(name for name, applies in classes.items() if applies)
