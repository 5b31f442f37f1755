"""Power against sample size, and two studies' effects and regions side by side."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.spatial import KDTree

from .._core.arrays import Floats
from .._errors import InputError
from .._record import Record
from .._views.figures.palette import BLUE, OBSERVED
from .._views.options import ViewOptions
from .._views.rows import featured_rows, is_distinct, signs
from .._views.text import numbers, terms
from .check import Comparison
from .maps import maps_of
from .plan import Plan
from .text import describe_test

_WIDTH, _ROW = 7.2, 1.15  # in inches
_FONT_SIZE = 7.5
_SECOND = "#1b8a5a"
_PIXELS = 90
_UNCORRECTED: dict[str, Any] = {"color": OBSERVED, "marker": "o", "markerfacecolor": "white"}


def draw_power(plan: Plan, row: int, title: str | None, figure: Figure) -> Figure:
    """Draw a row's power against the number of subjects."""
    own, curves = plan.table.iloc[row], plan.curves[:, row]
    figure.set_size_inches(5.2, 3.6)
    figure.set_layout_engine("constrained")
    axes, needed = figure.add_subplot(), own[["n_subjects", "n_subjects_safe"]].to_numpy(float)
    styles = (
        ("Expected", BLUE, "-", needed[0]),
        ("At the lower limit", BLUE, "--", needed[1]),
        ("At the uncorrected value", OBSERVED, ":", None),
    )
    for curve, (label, color, dashes, n) in zip(curves, styles, strict=True):
        if np.isnan(curve).all():
            continue
        if n is not None:
            label += f": {n:,.0f} subjects" if np.isfinite(n) else ": no sample would do"
            axes.plot(n, plan.power, "o", color=color, markersize=4)
        axes.plot(plan.sizes, curve, dashes, color=color, label=label)
    axes.axhline(plan.power, color="0.6", linewidth=0.7, zorder=0)
    last = np.nanmax([*(3 * needed), 200 if np.isnan(needed).any() else 30])
    axes.set(xscale="log", xlim=(plan.sizes[0], min(last, plan.sizes[-1])), ylim=(0, 1.01))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 5000 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(f"Subjects in all, for {describe_test(plan)}", fontsize=_FONT_SIZE)
    axes.set_ylabel("Power", fontsize=_FONT_SIZE)
    axes.set_title(title or _name(plan.record, row), fontsize=9, parse_math=False)
    axes.legend(fontsize=_FONT_SIZE, frameon=False)
    _tidy(axes)
    return figure


def draw_comparison(comparison: Comparison, options: ViewOptions, figure: Figure) -> Figure:
    """Draw each main row: the two effects, and the two studies' regions around it."""
    first = comparison.first
    if not (rows := featured_rows(first, options)):
        raise InputError("The first result has no peak, so there is nothing to draw.")
    planes = list(combinations(range(first.space.world_ndim), 2))[::-1]
    figure.set_size_inches(_WIDTH, _ROW * len(rows) + 0.8 + 0.3 * bool(options.title))
    figure.set_layout_engine("constrained")
    grid = figure.subplots(
        len(rows), 1 + len(planes), squeeze=False, width_ratios=[3.2] + [1] * len(planes)
    )
    own, theirs = comparison.first_effects(), comparison.second_effects()
    for (left, *views), row in zip(grid, rows, strict=True):
        if left is not grid[0, 0]:
            left.sharex(grid[0, 0])
        _draw_effects(left, comparison, row, own[:, row], theirs[:, row])
        _draw_regions(dict(zip(planes, views, strict=True)), comparison, row)
    grid[-1, 0].set_xlabel(_effect_label(comparison), fontsize=_FONT_SIZE)
    keys = {
        "First study, uncorrected": Line2D([], [], linestyle="none", markersize=4, **_UNCORRECTED),
        "First study, corrected, and its region": Line2D([], [], color=BLUE, marker="o"),
        "Replication, and its distinct peaks' regions": Line2D([], [], color=_SECOND, marker="D"),
    }
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=3, fontsize=_FONT_SIZE, frameon=False
    )
    if options.title:
        figure.suptitle(options.title, fontsize=10, parse_math=False)
    return figure


def _effect_label(comparison: Comparison) -> str:
    level, scale = numbers.level(comparison.first), terms.height_scale(comparison.first)
    if comparison.unit:
        return f"Effect ({comparison.unit}), with {level} intervals"
    size = "the first study's size" if comparison.gain else "each study's own size"
    return f"Effect ({scale}, at {size}), with {level} intervals"


def _draw_effects(
    axes: Axes, comparison: Comparison, row: int, own: Floats, theirs: Floats
) -> None:
    for level, limits, color, marker in ((1, own, BLUE, "o"), (0, theirs, _SECOND, "D")):
        axes.plot(limits[[0, 2]], [level] * 2, color=color, linewidth=2, marker="|")
        axes.plot(limits[1], level, color=color, marker=marker, markersize=5)
    axes.plot(own[3], 1, markersize=4, **_UNCORRECTED)
    axes.axvline(0, color="0.6", linewidth=0.7, zorder=0)
    tests = comparison.table.iloc[row]
    p_values = [
        f"{name} {numbers.p_value(tests[name])}"
        for name in ("p_replication", "p_smaller", "p_moved")
        if np.isfinite(tests[name])
    ]
    found = ",  ".join(p_values) or tests["note"].split(";")[0]
    axes.set_title(f"{_name(comparison.first, row)}\n{found}", fontsize=_FONT_SIZE, loc="left")
    axes.set(ylim=(-0.8, 1.8), yticks=[])
    axes.spines["left"].set_visible(False)
    _tidy(axes)


def _draw_regions(views: dict[tuple[int, int], Axes], comparison: Comparison, row: int) -> None:
    """Project the row's region, and those of the second study's distinct peaks that are near."""
    first = comparison.first
    center, own = first.peak_points()[row], first.region_points(row)
    half = max(1.15 * np.abs(own - center).max(initial=0), 1.5 * np.nanmax(first.smoothness.fwhm))
    shapes = [(center, own, BLUE, "o")] + [
        (peak, points, _SECOND, "D")
        for peak, points in _second_regions(comparison, row)
        if (np.abs(np.vstack([peak, points]) - center).max(axis=1) < half).any()
    ]
    steps = np.linspace(-half, half, _PIXELS)
    for peak, points, color, marker in shapes:
        # Each point stands for a cell, as wide as the distance to the next.
        gaps = KDTree(points).query(points[:200], 2)[0][:, 1] if len(points) > 1 else []
        radius = 0.75 * (np.median(gaps) if len(gaps) else first.space.resolution)
        for plane, axes in views.items():
            x, y = (center[axis] + steps for axis in plane)
            if len(points):
                tree, levels = KDTree(points[:, plane]), [-1, max(radius, steps[1] - steps[0])]
                distance = tree.query(np.dstack(np.meshgrid(x, y)), distance_upper_bound=half)[0]
                axes.contourf(x, y, np.minimum(distance, half), levels, colors=color, alpha=0.3)
            axes.plot(*peak[list(plane)], color=color, marker=marker, markersize=2.5)
            axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=1)
    for (across, up), axes in views.items():
        axes.set_title(f"{'xyz'[up]} against {'xyz'[across]}, mm", fontsize=6, pad=2)
        axes.tick_params(labelsize=6, length=2, pad=1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(3))


def _second_regions(comparison: Comparison, row: int) -> list[tuple[Floats, Floats]]:
    """Return the second study's distinct peaks of the row's sign and their regions' points.

    They are placed on the first study's own mesh or grid.
    """
    first, kind = comparison.first, comparison.first.spaces_of_rows()[row].kind
    part, own = comparison.second.part(kind), maps_of(first)[kind]
    if part.space.kind != kind or part.table.empty:
        return []
    peaks, known = own.rows(part)
    wanted = known & is_distinct(part.table) & (signs(part.table) == signs(first.table)[row])
    regions = []
    for other in np.flatnonzero(wanted).tolist():
        points, inside = own.region(part, other)
        regions.append((own.space.to_world(peaks[[other]])[0], own.space.to_world(points[inside])))
    return regions


def _name(record: Record, row: int) -> str:
    own = record.table.iloc[row]
    return f"Peak {own['peak_id']} at ({numbers.place(record, own.to_dict())})"


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=_FONT_SIZE)
