"""Measure the distinct rows and their regions, and write the tables of docs/distinct.md.

Each study is analysed once. Its distinct rows are then found again at each level, and with each
rule or constant changed, so that the columns of a table differ in nothing else.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import nipeak
from nipeak._core import pipeline
from nipeak._core.distinct import inference, persistence
from nipeak._core.domains.mesh import charts

from . import distinct_studies as cells
from .common import generator_for, markdown, parse_arguments, publish, run_cells

LEVELS = (0.8, 0.9, 0.95, 0.99)


def _without_hills(constructor: str) -> AbstractContextManager[Any]:
    """Give no row a hill at the scale that this constructor of `Hills` is for."""
    make = getattr(persistence.Hills, constructor)

    def without(*arguments: Any) -> Any:
        hills = make(*arguments)
        hills.hill = lambda *_: None
        return hills

    return patch.object(persistence.Hills, constructor, without)


#: Each change is a context in which the method has another constant, or lacks a rule.
CHANGES: dict[str, Any] = {
    "as it is": nullcontext,
    "noise's share 0.25": partial(patch.object, inference, "NOISE_SHARE", 0.25),
    "noise's share 0.75": partial(patch.object, inference, "NOISE_SHARE", 0.75),
    "percolation 0": partial(patch.dict, persistence.PERCOLATION, {3: 0.0}),
    "percolation 2": partial(patch.dict, persistence.PERCOLATION, {3: 2.0}),
    "no least drop": partial(patch.object, persistence, "_LEAST_DROP", 0.0),
    "height per margin 1": partial(patch.object, inference, "HEIGHT_PER_MARGIN", 1.0),
    "no ceiling": partial(patch.object, inference, "HEIGHT_PER_MARGIN", 1e9),
    "no smoothed hills": partial(_without_hills, "of_smoothed_map"),
    "no unsmoothed hills": partial(_without_hills, "of_map"),
    "no floor": partial(patch.object, inference, "climb_on_bump", lambda bump, *_: bump.top),
}
#: The cells in which they are tried, and how many studies of each.
CHANGED_IN = {
    "faces in emotion noise, 20": 12,
    "z, height 5, width 1": 3,
    "t, 18 subjects, height 8, width 2": 3,
    "F(2, 20), height 5, width 1": 30,
}


def analysed(name: str, count: int, seed: str) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
    """Yield what each study gives `distinguish`, but for the level, and its true maxima."""
    rng = generator_for("distinct peaks", seed, name)
    for _ in range(count):
        analyse, maxima = cells.CELLS[name][0](rng)
        with (
            warnings.catch_warnings(action="ignore", category=nipeak.NipeakWarning),
            patch.object(pipeline, "distinguish", wraps=inference.distinguish) as spy,
        ):
            space: Any = analyse(location="wald")._record.space
        if maxima.ndim == 1:
            maxima = charts.positions(maxima)
        elif len(maxima):
            maxima = space.from_world(maxima)[0]
        yield spy.call_args.args[:-1], maxima


def judge(arguments: tuple[Any, ...], maxima: np.ndarray, level: float) -> list[tuple[Any, ...]]:
    """Return each distinct row's region's size, and the first true maximum in it or -1."""
    stat_map, tests = arguments[0], inference.distinguish(*arguments, level).tests
    regions = stat_map.domain.summit_regions(list(tests.values()), stat_map.field)
    inside = [np.flatnonzero(each.contains(maxima)) if len(maxima) else [] for each in regions]
    return [(r.volume, own[0] if len(own) else -1) for r, own in zip(regions, inside, strict=True)]


def measure(name: str, count: int, variants: list[tuple[float, str]], seed: str) -> pd.DataFrame:
    """Return a line for each distinct row of each study, at each level and with each change."""
    lines = []
    for study, (arguments, maxima) in enumerate(analysed(name, count, seed)):
        for level, change in variants:
            context: AbstractContextManager[Any] = CHANGES[change]()
            with context:
                lines += [(study, level, change, *row) for row in judge(arguments, maxima, level)]
    return pd.DataFrame(lines, columns=["study", "level", "change", "size", "maximum"])


def _summary(rows: pd.DataFrame, studies: int) -> str:
    return f"{len(rows) / studies:.1f}, {(rows['maximum'] >= 0).mean():.3f}"


def _run(
    counts: dict[str, int], variants: list[tuple[float, str]], seed: str, args: argparse.Namespace
) -> list[tuple[str, int, pd.DataFrame]]:
    jobs = [(name, 2 if args.quick else count, variants, seed) for name, count in counts.items()]
    found = run_cells(measure, jobs, seed, args)
    return [(job[0], job[1], rows) for job, rows in zip(jobs, found, strict=True)]


def _at_each_level(chosen: cells.Cells, args: argparse.Namespace) -> list[tuple[str, int, Any]]:
    counts = {name: count for name, (_, count) in chosen.items()}
    return _run(counts, [(level, "as it is") for level in LEVELS], "levels", args)


def coverage(chosen: cells.Cells, args: argparse.Namespace) -> list[dict[str, Any]]:
    """Count the distinct rows, and how many of their regions hold a true maximum."""
    return [
        {"cell": name, "studies": count}
        | {f"{level:.0%}": _summary(rows[rows["level"] == level], count) for level in LEVELS}
        | {"size": f"{rows.query('level == 0.95')['size'].median():.0f}"}
        for name, count, rows in _at_each_level(chosen, args)
    ]


def no_maxima(args: argparse.Namespace) -> list[dict[str, Any]]:
    """Count the distinct rows where there is no maximum to find."""
    return [
        {"cell": name, "studies": count}
        | {f"{level:.0%}": f"{(rows['level'] == level).sum() / count:.3f}" for level in LEVELS}
        for name, count, rows in _at_each_level(cells.NO_MAXIMA, args)
    ]


def separation(args: argparse.Namespace) -> list[dict[str, Any]]:
    """Count the true maxima of each pair of bumps that a region of their own holds."""
    table: dict[str, dict[str, Any]] = {}
    for name, count, rows in _run(dict.fromkeys(cells.PAIRS, 1), [(0.95, "as it is")], "gap", args):
        height, gap = name.split(", ")
        found = rows.query("maximum >= 0").drop_duplicates(["study", "maximum"])
        row = table.setdefault(height, {"true height": height})
        row[f"{gap} FWHM"] = f"{len(found) / count / 27:.2f}"
    return list(table.values())


def constants(args: argparse.Namespace) -> list[dict[str, Any]]:
    """Change each constant, and take out each rule, at 90%."""
    found = _run(CHANGED_IN, [(0.9, change) for change in CHANGES], "constants", args)
    return [
        {"change": change}
        | {
            name: f"{_summary(own, count)}, {own['size'].median():.0f}"
            for name, count, rows in found
            for own in [rows[rows["change"] == change]]
        }
        for change in CHANGES
    ]


SECTIONS: dict[str, Any] = {
    "real": partial(coverage, cells.REAL),
    "bumps": partial(coverage, cells.BUMPS),
    "no_maxima": no_maxima,
    "separation": separation,
    "constants": constants,
}

if __name__ == "__main__":
    parsed = parse_arguments(__doc__, SECTIONS)
    for section in parsed.only:
        publish("distinct.md", section, markdown(SECTIONS[section](parsed)), parsed)
