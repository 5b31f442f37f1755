"""A forest plot of effects and heights, with their intervals and the observed values."""

import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._core.arrays import Floats
from ..._record import Record
from ..options import ViewOptions
from ..rows import featured_rows, is_distinct, is_lesser, signs
from ..text import layout, numbers, terms
from ..text.selection import selection_of
from .files import figure_for, write_figure
from .palette import BLUE, OBSERVED

#: In inches: a journal's full width, a row's height, the tallest figure, and its margins.
_WIDTH, _ROW, _TALLEST, _BELOW, _ABOVE, _LINE = 7.2, 0.24, 40.0, 0.5, 0.45, 0.32
_FONT_SIZE, _LETTER = 7.5, 0.059  # in points, and the mean width of a letter in inches
_TOP_AXIS = 24  # the height of the axis for Cohen's d, in points
_MOST_NAMES = 300
_LONGEST_LABEL = 28
_MAIN_STYLE: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 5, "linewidth": 2.0}
_HEIGHT_STYLE: dict[str, Any] = {"color": "0.45", "marker": "s", "markersize": 3, "linewidth": 0.8}
_OBSERVED: dict[str, Any] = {"color": OBSERVED, "linestyle": "none", "markerfacecolor": "white"}


def plot_heights(
    record: Record,
    options: ViewOptions,
    axes: Axes | None,
    output_file: str | os.PathLike[str] | None,
) -> Axes:
    """Draw on `axes`, or else on a new figure of pyplot's."""
    rows = featured_rows(record, options)
    if axes is None:
        with figure_for(output_file) as figure:
            return draw_forest(record, rows, options, figure)
    _draw(record, rows, options, axes)
    write_figure(axes.figure, output_file)  # type: ignore[arg-type]
    return axes


def draw_forest(record: Record, rows: list[int], options: ViewOptions, figure: Figure) -> Axes:
    """Size `figure` for these rows, and draw them. Fixed margins save laying it out twice."""
    above = _ABOVE + _LINE * (bool(options.title) + (_d_per_unit(record) is not None))
    body = min(_ROW * max(len(rows), 3), _TALLEST)
    height = _BELOW + body + above
    left = 0.3 + _LETTER * max(map(len, _names(record, record.table.iloc[rows])), default=0)
    width = _WIDTH - left - 0.2 - _LETTER * max(map(len, _lead_texts(record, rows)))
    figure.set_size_inches(_WIDTH, height)
    axes = figure.add_axes((left / _WIDTH, _BELOW / height, width / _WIDTH, body / height))
    _draw(record, rows, options, axes)
    # Placing these by hand saves Matplotlib from measuring every tick's label three times.
    axes.xaxis.set_label_coords(0.5, -0.27 / body)
    axes.yaxis.set_label_coords(0, 0.5)
    _set_title(record, axes, axes.get_title())
    return axes


def _top_axis_height(record: Record) -> float:
    return _TOP_AXIS * (_d_per_unit(record) is not None)


def _set_title(record: Record, axes: Axes, title: str) -> None:
    axes.set_title(title, y=1, pad=34 + _top_axis_height(record), fontsize=10, parse_math=False)


def _lead_texts(record: Record, rows: list[int]) -> list[str]:
    """Return the heading of the estimate that the tables lead with, and its value in each row."""
    column = layout.column(record, terms.lead(record).column)
    return [column.heading, *map(column.write, layout.read_rows(record, rows))]


def _draw(record: Record, chosen: list[int], options: ViewOptions, axes: Axes) -> None:
    table, title = record.table.iloc[chosen].copy(), options.title
    if options.distinct_only:  # the height is that of a true peak
        table.loc[is_lesser(table), ["height", "height_low", "height_high"]] = np.nan
    y, sign, main = np.arange(len(table)), signs(table), _main(record)
    names = [main] + ["height"] * bool(main != "height" and table["height"].notna().any())
    observed = terms.on_effect_scale(record, table["stat"])
    voxel = terms.on_effect_scale(record, table["voxel_stat"])
    sides = np.unique(sign if len(sign) else [1])
    cuts = terms.on_effect_scale(record, record.stat_threshold) * sides
    limits = [table[name + end].to_numpy() for name in names for end in ("_low", "_high")]
    drawn = np.concatenate([[0], observed, voxel, cuts, *(v[sign * v > 0] for v in limits)])
    drawn = drawn[np.isfinite(drawn)]
    pad = 0.03 * np.ptp(drawn)
    ends = drawn.min() - pad, drawn.max() + pad

    handles, level, unbounded = [], numbers.level(record), False
    for name, style, shift in zip(names, (_MAIN_STYLE, _HEIGHT_STYLE), (0, 0.33), strict=False):
        unbounded |= _intervals(axes, table, name, y + shift, ends, style)
        handles.append(Line2D([], [], label=f"{name}, {level} interval", **style))
    marks = [(observed, "observed", "observed", "D", 4)]
    if record.facts.interpolated:
        marks = [
            (observed, "observed", "observed, interpolated", "D", 4),
            (voxel, record.space.site, f"observed at the {record.space.site}", "|", 8),
        ]
    for values, label, name, marker, size in marks:
        style = {**_OBSERVED, "marker": marker, "markersize": size}
        axes.plot(values, y * 1.0, label=label, zorder=4, **style)
        handles.append(Line2D([], [], label=name, **style))
    axes.axvline(0, color="0.3", linewidth=0.8)
    if record.settings.method == "standard" and selection_of(record).height:
        for cut in cuts:
            line = axes.axvline(cut, color="0.6", linestyle="--", linewidth=0.7, label="threshold")
        handles.append(line)
    if unbounded:
        handles.append(Line2D([], [], label="no bound", color="0.3", marker="<", linestyle="none"))

    axes.set(xlim=ends, ylim=(max(len(table), 1) - 0.4, -0.6))
    _label_axes(record, table, axes)
    if 0 < len(table) <= _MOST_NAMES:
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
        for row, text in enumerate(_lead_texts(record, chosen), start=-1):
            weight = "bold" if row < 0 else "normal"
            axes.text(1.02, row, text, fontsize=_FONT_SIZE, fontweight=weight, **beside)
    key: dict[str, Any] = {"handles": handles, "ncols": 3, "frameon": False, "fontsize": _FONT_SIZE}
    if not len(table):
        text = "No peak was found" if record.table.empty else "No peak was asked for"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes, backgroundcolor="white")
    else:
        pad = 0.3 + _top_axis_height(record) / _FONT_SIZE
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=pad, **key)
    if title:
        _set_title(record, axes, title)


def _intervals(
    axes: Axes,
    table: pd.DataFrame,
    name: str,
    y: Floats,
    ends: tuple[float, float],
    style: dict[str, Any],
) -> bool:
    """Draw estimates and intervals. Return whether any has no bound, and so ends in an arrow."""
    sign, color = signs(table), style["color"]
    value, low, high = (table[name + end].to_numpy() for end in ("", "_low", "_high"))
    known = ~(np.isnan(low) & np.isnan(high))
    floor, ceiling = np.where(sign > 0, 0, ends[0]), np.where(sign > 0, ends[1], 0)
    open_low, open_high = known & ~(low >= floor), known & ~(high <= ceiling)
    start = np.where(open_low, floor, np.minimum(low, ceiling))
    stop = np.where(open_high, ceiling, np.maximum(high, floor))
    axes.hlines(y[known], start[known], stop[known], color=color, linewidth=style["linewidth"])
    for rows, x, arrow in ((open_low, start, "<"), (open_high, stop, ">")):
        size = style["markersize"] + 1
        axes.plot(
            x[rows], y[rows], arrow, color=color, markersize=size, clip_on=False, in_layout=False
        )
    shown = np.where(sign * value >= 0, value, np.nan)
    label = "corrected" if name == "height" else name
    axes.plot(shown, y, label=label, linestyle="none", zorder=3, **style)
    return bool((open_low | open_high).any())


def _label_axes(record: Record, table: pd.DataFrame, axes: Axes) -> None:
    every = len(table) // _MOST_NAMES + 1
    named = table.iloc[::every]
    axes.set_yticks(np.arange(0, len(table), every), _names(record, named), parse_math=False)
    axes.tick_params(labelsize=_FONT_SIZE)
    for label, distinct in zip(axes.get_yticklabels(), is_distinct(named), strict=True):
        label.set_fontweight("bold" if distinct and not table["distinct"].all() else "normal")
    scale = terms.height_scale(record)
    converted = f" (converted from the map's {record.stat})" if scale != record.stat else ""
    axes.set_xlabel(scale + converted, fontsize=_FONT_SIZE + 1)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    if (factor := _d_per_unit(record)) is not None:
        top = axes.secondary_xaxis(
            "top", functions=(lambda x: np.multiply(x, factor), lambda d: np.divide(d, factor))
        )
        top.tick_params(labelsize=_FONT_SIZE, pad=1)
        symbol = terms.estimates(record)[_standardized(record)].symbol.rstrip("= ")
        top.set_xlabel(symbol, fontsize=_FONT_SIZE + 1, labelpad=2)


def _names(record: Record, table: pd.DataFrame) -> list[str]:
    def name(row: dict[Any, Any]) -> str:
        label = " ".join(row.get("label", "").split())
        if len(label) > _LONGEST_LABEL:
            label = label[: _LONGEST_LABEL - 1] + "…"
        parts = (label, f"({numbers.place(record, row)})", str(row["peak_id"]))
        return "  ".join(filter(None, parts))

    return [name(row) for row in table.filter(["peak_id", *"xyz", "label"]).to_dict("records")]


def _main(record: Record) -> str:
    """Name the estimate that is drawn boldly. A result of format 1 has only the height."""
    return "effect" if "effect" in record.table else "height"


def _standardized(record: Record) -> str:
    """Name the column that has the main estimate as Cohen's d or f; empty if there is none."""
    stem = "effect" if "effect" in record.table else "cohens"
    return next((f"{stem}_{kind}" for kind in "df" if f"{stem}_{kind}" in record.table), "")


def _d_per_unit(record: Record) -> float | None:
    """Return the Cohen's d or f of an estimate of 1, if there is one for the whole map."""
    if not (name := _standardized(record)):
        return None
    ratios = (record.table[name] / record.table[_main(record)]).dropna().to_numpy()
    return float(ratios[0]) if len(ratios) and np.allclose(ratios, ratios[0]) else None
