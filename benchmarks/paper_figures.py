"""The figures of docs/paper.md."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nipeak import simulate

LOCATION = ("Goldilocks", "marginal sandwich", "conditional sandwich")
HEIGHT = ("truncated, shifted", "truncated", "naive")
COLUMNS = {-2: "u = μ - 2", 0: "u = μ", 2: "u = μ + 2"}


def _panels(row_labels: list[str], x_label: str) -> tuple[Figure, Any]:
    """Return a grid with a column for each strength of selection."""
    figure = Figure(figsize=(9, 2.2 * len(row_labels) + 0.4), layout="constrained")
    grid = figure.subplots(len(row_labels), 3, sharex=True, sharey="row")
    for row, label in zip(grid, row_labels, strict=True):
        row[0].set_ylabel(label)
    for column, title in zip(grid.T, COLUMNS.values(), strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel(x_label)
    return figure, grid


def rejection_rates(pivots: dict[tuple[int, int], pd.DataFrame], path: Path) -> None:
    """Plot how often each pivot falls below 0.2, by (height, offset)."""
    figure, grid = _panels(["Location: P(p < 0.2)", "Height: P(p < 0.2)"], "True height μ")
    heights = sorted({height for height, _ in pivots})
    for row, names in zip(grid, (LOCATION, HEIGHT), strict=True):
        for axes, offset in zip(row, COLUMNS, strict=True):
            axes.axhline(0.2, color="0.5", linestyle="--", linewidth=0.8)
            for name in names:
                axes.plot(
                    heights,
                    [(pivots[h, offset][name] < 0.2).mean() for h in heights],
                    ".-",
                    label=name,
                )
        row[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def pp_plots(pivots: dict[int, pd.DataFrame], height: int, path: Path) -> None:
    """Plot each pivot's distribution against the uniform."""
    figure, grid = _panels(
        ["Location: observed share", "Height: observed share"], f"Nominal level (μ = {height})"
    )
    levels = np.linspace(0, 1, 101)
    for row, names in zip(grid, (LOCATION, HEIGHT), strict=True):
        for axes, offset in zip(row, COLUMNS, strict=True):
            axes.plot(levels, levels, color="0.5", linestyle="--", linewidth=0.8)
            for name in names:
                axes.plot(
                    levels, [(pivots[offset][name] <= level).mean() for level in levels], label=name
                )
        row[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def coverage_and_size(
    summaries: dict[tuple[int, int, str], pd.DataFrame], length: float, path: Path
) -> None:
    """Plot the three methods' coverage and median size, by (height, offset, method)."""
    measures = {
        "region_coverage": "Wald coverage",
        "longest_semi_axis": "Longest semi-axis (l)",
        "height_coverage": "Height coverage",
        "interval_length": "Interval length",
    }
    figure, grid = _panels(list(measures.values()), "True height μ")
    heights = sorted({key[0] for key in summaries})
    for row, measure in zip(grid, measures, strict=True):
        for axes, offset in zip(row, COLUMNS, strict=True):
            if measure.endswith("coverage"):
                axes.axhline(0.9, color="0.5", linestyle="--", linewidth=0.8)
            for method in ("standard", "carve", "split"):
                values = np.array(
                    [summaries[h, offset, method].loc[measure].iloc[:2] for h in heights]
                )
                values = np.where(np.isfinite(values), values, np.nan) / (
                    length if "axis" in measure else 1
                )
                axes.errorbar(heights, *values.T, fmt=".-", label=method)
    grid[0, 0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def nine_peaks(scores: dict[str, simulate.Score], domains: int, path: Path) -> None:
    """Plot each peak's power, coverage and interval length."""
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    panels = figure.subplots(1, 4)
    for method, score in scores.items():
        rows = score.discoveries.query("matched").assign(
            length=lambda r: r["height_high"] - r["height_low"]
        )
        by_peak = rows.groupby(rows["true_height"].round(3))
        power = by_peak.size() / (domains * len(score.replicates))
        curves = (
            power,
            by_peak["region_covered"].mean(),
            by_peak["height_covered"].mean(),
            by_peak["length"].median(),
        )
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(curve, ".-", label=method)
    for axes, title in zip(
        panels, ("Power", "Wald coverage", "Height coverage", "Interval length"), strict=True
    ):
        axes.set(title=title, xlabel="True height")
        if "coverage" in title:
            axes.axhline(0.9, color="0.5", linestyle="--", linewidth=0.8)
            axes.set_ylim(0.5, 1)
    panels[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)
