"""The subjects' values at a peak, with the corrected effect beside the observed one."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._core.arrays import Bools, Floats, Ints
from ..._core.linear_model import column_space
from ..._errors import InputError
from ..._options import is_count
from ..._record import Record
from ..text import layout, numbers, terms
from .palette import BLUE, OBSERVED

_SIZE, _FONT_SIZE = (7.2, 3.0), 8
_DOTS: dict[str, Any] = {"s": 14, "color": "0.35", "alpha": 0.65, "linewidths": 0, "zorder": 2}
#: More subjects' lines between their repeated measures would hide the dots.
_MOST_JOINED = 100


class SiteFit(NamedTuple):
    """The group model at one site.

    Attributes
    ----------
    values, residuals : one for each map.
    design, names, contrast : the (maps, columns) design, its columns, and the (rows, columns) test.
    weights : what each map counts for in the estimate of the contrast's first row.
    estimate : that row's observed value, in the contrast's own units.
    """

    values: Floats
    residuals: Floats
    design: Floats
    names: list[str]
    contrast: Floats
    weights: Floats
    estimate: float

    @property
    def least_squares(self) -> float:
        """The estimate that `residuals` are about. A weighted model's own differs a little."""
        return float(self.weights @ self.values)

    @property
    def tested(self) -> Bools:
        """Which columns the contrast involves."""
        return np.asarray(self.contrast.any(axis=0))


def row_of(record: Record, peak_id: Any) -> int:
    """Return the row of a peak whose subjects' values the result has."""
    record.subjects_at_peaks()
    if not is_count(peak_id, 1) or peak_id > len(record.table):
        raise InputError(
            f"peak_id must be that of one of the table's {len(record.table)} rows, from 1, but got "
            f"{peak_id!r}."
        )
    return int(peak_id) - 1


def draw_subjects(record: Record, index: int, title: str | None, figure: Figure) -> Figure:
    """Draw a row's values by group or against the covariate, and its effects beside them."""
    (row,), design = layout.read_rows(record, [index]), record.checks["design"]
    fit = _fit(design, *(own[index] for own in record.subjects_at_peaks()))
    figure.set_size_inches(*_SIZE)
    # The contrast's own estimate can hardly shrink while d does, if its SD was low by chance.
    names = [
        name for name in dict.fromkeys(("effect_raw", terms.lead(record).column)) if name in row
    ]
    data = figure.add_axes((0.1, 0.17, 0.9 - 0.255 * len(names), 0.71))
    panels = [
        figure.add_axes((1.075 - 0.255 * k, 0.17, 0.16, 0.71)) for k in range(len(names), 0, -1)
    ]
    is_mean = len(fit.contrast) == 1 and abs(fit.weights.sum()) > 1e-6 * np.abs(fit.weights).sum()
    if groups := design.get("groups") or (not is_mean and _groups_of_columns(fit)):
        shown = _by_group(data, fit, groups, design.get("subject"))
    elif is_mean:
        shown = _about_mean(data, fit)
        if math.isclose(fit.weights.sum(), 1):
            panels[0].sharey(data)
    else:
        shown = _against_covariate(data, fit, row)
    adjusted = len(shown) == len(fit.values) and not np.allclose(shown, fit.values, rtol=1e-4)
    data.set_ylabel(
        f"Value at the {record.space.site}" + ",\nadjusted for the other terms" * adjusted
    )
    for axes, name in zip(panels, names, strict=True):
        _draw_effect(axes, record, name, row, _observed(record, fit, row, name))
    for axes in (data, *panels):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_FONT_SIZE)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(_FONT_SIZE)
    name = f"Peak {row['peak_id']} at ({numbers.place(record, row)}) mm {row.get('label', '')}"
    figure.text(0.015, 0.975, title or name.strip(), va="top", fontsize=10, parse_math=False)
    return figure


def _fit(design: dict[str, Any], values: Floats, estimate: float) -> SiteFit:
    matrix, contrast = np.array(design["rows"], float), np.atleast_2d(design["contrast"])
    inverse, values = np.linalg.pinv(matrix), values.astype(float)
    residuals, weights = values - matrix @ (inverse @ values), contrast[0] @ inverse
    estimate = float(weights @ values if math.isnan(estimate) else estimate)
    return SiteFit(values, residuals, matrix, design["columns"], contrast, weights, estimate)


def _groups_of_columns(fit: SiteFit) -> list[str] | None:
    """Name each map's group, if the tested columns of a numeric design only mark groups."""
    columns, names = fit.design[:, fit.tested], np.array(fit.names)[fit.tested]
    if any(len(np.unique(column)) > 2 for column in columns.T):
        return None
    if len(names) > 1 and np.isin(columns, (0, 1)).all():
        return [", ".join(names[row == 1]) or "other" for row in columns]
    return [", ".join(f"{n} = {v:g}" for n, v in zip(names, row, strict=True)) for row in columns]


def _spread(values: Floats) -> Floats:
    """Return sideways offsets that keep dots of similar value apart, the same on every run."""
    ranks = np.argsort(np.argsort(values))
    return np.asarray(0.36 * ((ranks * 0.618 + 0.5) % 1 - 0.5))


def _strips(axes: Axes, values: Floats, cell: Ints, names: list[str]) -> Floats:
    """Draw a strip of dots and a mean for each cell, and return where each dot is."""
    x = cell.astype(float)
    for index in range(len(names)):
        own = cell == index
        x[own] += _spread(values[own])
        axes.hlines(values[own].mean(), index - 0.3, index + 0.3, OBSERVED, label="mean", zorder=3)
    axes.scatter(x, values, label="subjects", **_DOTS)
    width = max(60 // len(names), 6)
    labels = [
        "\n".join([*textwrap.wrap(name, width, max_lines=2, placeholder="…"), f"n = {size}"])
        for name, size in zip(names, np.bincount(cell), strict=True)
    ]
    axes.set_xticks(range(len(names)), labels, parse_math=False)
    axes.set_xlim(-0.7, len(names) - 0.3)
    return x


def _by_group(axes: Axes, fit: SiteFit, groups: list[str], subjects: list[int] | None) -> Floats:
    names = list(dict.fromkeys(groups))
    cell = np.array([names.index(group) for group in groups])
    members = np.eye(len(names))[cell]
    # Take out what the model's other columns explain, as if every map had their mean values.
    basis = column_space(members)
    others = fit.design[:, ~fit.tested]
    others = others[:, np.abs(others - basis @ (basis.T @ others)).max(axis=0, initial=0) > 1e-8]
    others = others - others.mean(axis=0)
    slopes = np.linalg.lstsq(np.hstack([members, others]), fit.values)[0][len(names) :]
    values = np.asarray(fit.values - others @ slopes)
    x = _strips(axes, values, cell, names)
    if subjects and max(subjects) < _MOST_JOINED:
        for subject in set(subjects):
            (own,) = np.nonzero(np.equal(subjects, subject))
            own = own[np.argsort(x[own])]
            axes.plot(x[own], values[own], color="0.8", linewidth=0.5, zorder=1)
    return values


def _about_mean(axes: Axes, fit: SiteFit) -> Floats:
    counted = fit.design[:, fit.tested].any(axis=1)
    values = np.asarray(fit.least_squares / fit.weights.sum() + fit.residuals[counted])
    _strips(axes, values, np.zeros(len(values), int), [""])
    axes.axhline(0, color="0.3", linewidth=0.8)
    return values


def _against_covariate(axes: Axes, fit: SiteFit, row: layout.Row) -> Floats:
    """Draw a partial residual plot, whose slope is the contrast's first row."""
    contrast = fit.contrast[0]
    # One column is drawn in its own units, whatever its weight in the contrast.
    (used,) = np.nonzero(contrast)
    weight = contrast[used[0]] if len(used) == 1 else 1.0
    x = fit.design @ contrast / (contrast @ contrast) * weight
    centre, mean, ends = x.mean(), fit.values.mean(), np.array([x.min(), x.max()])
    values = np.asarray(mean + (x - centre) * fit.least_squares / weight + fit.residuals)
    axes.scatter(x, values, label="subjects", **_DOTS)

    def line(effect: float) -> Floats:
        return np.asarray(mean + (ends - centre) * effect / weight)

    lines = axes.plot(ends, line(fit.estimate), color=OBSERVED, label="observed slope")
    if math.isfinite(row.get("effect_raw", math.nan)):
        lines += axes.plot(ends, line(row["effect_raw"]), color=BLUE, label="corrected slope")
    axes.legend(handles=lines, frameon=False, fontsize=_FONT_SIZE)
    axes.set_xlabel(
        fit.names[used[0]] if len(used) == 1 else "The contrast's regressor", parse_math=False
    )
    return values


def _draw_effect(axes: Axes, record: Record, name: str, row: layout.Row, observed: float) -> None:
    """Draw the observed and the corrected effect, in the units of the column `name`."""
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    sign = -1 if row["selection_z"] < 0 else 1
    inner, outer = (low, high)[::sign]
    axes.plot(0, observed, "D", color=OBSERVED, markerfacecolor="white", label="observed")
    axes.plot(1, value, "o", color=BLUE, label="corrected")
    # As in the tables, a limit past zero is no bound, and ends in an arrow.
    if not sign * inner >= 0:
        axes.plot(1, inner := 0.0, "v" if sign > 0 else "^", color=BLUE)
    axes.vlines(1, inner, outer, color=BLUE, linewidth=2, label="interval")
    axes.axhline(0, color="0.3", linewidth=0.8)
    digits = layout.column(record, name).digits or 0
    before, after = (numbers.number(each, digits) for each in (observed, value))
    axes.set_xticks([0, 1], [f"Observed\n{before}", f"Corrected\n{after}"])
    axes.annotate(
        f"{numbers.level(record)} CI",
        (1, outer),
        (0, 5 * sign),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=_FONT_SIZE - 1,
        color=BLUE,
    )
    axes.set(xlim=(-0.35, 1.35), ylabel=terms.estimates(record)[name].heading)


def _observed(record: Record, fit: SiteFit, row: layout.Row, column: str) -> float:
    """Return the uncorrected effect at the row's site, in the units of one of its columns."""
    if column == "effect_raw":
        return fit.estimate
    plain = "subject" not in record.checks["design"]
    is_unweighted = math.isclose(fit.estimate, fit.least_squares, rel_tol=1e-4)
    if column == "effect_r" and plain and is_unweighted:
        noise = np.linalg.norm(fit.weights) * np.linalg.norm(fit.residuals)
        return fit.estimate / math.hypot(fit.estimate, noise)  # the sample's partial correlation
    if not row["effect"]:
        return math.nan
    ratio = float(terms.on_effect_scale(record, row["voxel_stat"])) / row["effect"]
    if column != "effect_r":
        return float(ratio * row[column])
    # It is r / sqrt(1 - r**2) that is proportional to the statistic.
    return math.sin(math.atan(ratio * math.tan(math.asin(row[column]))))
