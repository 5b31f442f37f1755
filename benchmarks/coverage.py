"""Measure coverage, error rates and region sizes, and rewrite docs/coverage.md."""

import argparse
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from . import scenarios
from .common import DATA, markdown, parse_arguments, publish, run_cells

Rows = list[dict[str, Any]]
MATCHED = "matched and height.notna()"
#: Median mm3 on a 2 mm grid at FWHM 6 mm, by (width, height): a score region cut at a
#: fixed 2.5 below the peak, and a Wald ellipsoid enlarged until it covers.
REFERENCE_SIZES = {
    (1, 4): (336, 68),
    (1, 5): (107, 33),
    (1, 7): (11, 11),
    (1.67, 4): (1205, 1295),
    (1.67, 5): (677, 885),
    (1.67, 7): (272, 426),
}


def coverage_row(
    scores: scenarios.Scores, tolerance: float | None, query: str = MATCHED
) -> dict[str, Any]:
    """Return one cell's coverages at each level, in bold where outside `tolerance`."""
    rows = {variant: found.discoveries.query(query) for variant, found in scores.items()}
    levels = sorted({level for _, level in rows})

    def shown(location: str, column: str, judged: bool = False) -> str:
        shares = [(rows[location, level][column].mean(), level) for level in levels]
        return " / ".join(
            f"**{share:.3f}**"
            if judged and tolerance and abs(share - level) > tolerance
            else f"{share:.3f}"
            for share, level in shares
        )

    first: pd.DataFrame = rows["score", levels[0]]
    error = (first["stat"] - first["true_height"]).abs()
    naive = [(error <= z).mean() for z, _ in zip((1.6449, 1.96), levels, strict=False)]
    return {
        "peaks": len(first),
        "height": shown("score", "height_covered", True),
        "region": shown("score", "region_covered", True),
        "ellipsoid": shown("score", "ellipsoid_covered"),
        "Wald": shown("wald", "region_covered"),
        "uncorrected": " / ".join(f"{share:.3f}" for share in naive),
    }


def _table(
    names: tuple[str, ...], cells: list[Any], results: list[Any], tolerance: float | None
) -> Rows:
    return [
        {**dict(zip(names, cell, strict=True)), **coverage_row(scores, tolerance)}
        for cell, scores in zip(cells, results, strict=True)
    ]


def z_maps(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Cover the required range: its corners, and a full grid in the middle."""
    cells = sorted([*product((4,), (1, 1.5, 2), (4, 6, 8)), *product((2.5, 6), (1, 2), (4, 8))])
    results = run_cells(
        scenarios.z_maps, [(h, w, f, wanted, {}) for f, w, h in cells], "z maps", arguments
    )
    return _table(("FWHM", "width", "true height"), cells, results, 0.03)


def t_maps(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Run group studies with the smoothness estimated."""
    cells = list(product((15, 30, 80), (1, 1.67), (5, 8)))
    results = run_cells(
        scenarios.t_maps, [(n, h, w, wanted) for n, w, h in cells], "t maps", arguments
    )
    return _table(("subjects", "width", "true height"), cells, results, 0.035)


def real_noise(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Plant peaks in real residuals."""
    cases = {
        "real, flipped": (False, False, wanted),
        "real, flipped and resampled": (True, False, wanted),
        "the same, without the residuals": (True, False, wanted, "standard", True),
        "Gaussian, flipped": (False, True, wanted),
        "Gaussian, flipped and resampled": (True, True, wanted),
    }
    results = run_cells(scenarios.real_noise, list(cases.values()), "real noise", arguments)
    parts = {"everywhere": MATCHED, "roughest fifth": f"rough and {MATCHED}"}
    return [
        {"noise": noise, "where": where, **coverage_row(scores, 0.05, query)}
        for noise, scores in zip(cases, results, strict=True)
        for where, query in parts.items()
        if where == "everywhere" or not noise.startswith("Gaussian")
    ]


def no_signal(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Measure the three error rates in pure noise."""
    cells = [(15, 5, "standard"), (15, 3, "standard"), (15, 3, "carve"), (30, 3, "standard")]
    cells += [(None, 3, "standard"), (None, 3, "carve"), (None, 6, "standard")]  # type: ignore[list-item]
    results = run_cells(
        scenarios.no_signal, [(*cell, wanted) for cell in cells], "no signal", arguments
    )

    def shown(rate: float, n: float) -> str:
        error = np.sqrt(0.05 * 0.95 / n)
        return f"{f'**{rate:.3f}**' if rate > 0.05 + 2 * error else f'{rate:.3f}'} ± {error:.3f}"

    return [
        {
            "map": f"t, {subjects - 1} df" if subjects else "z",
            "FWHM": fwhm,
            "selection": "the map" if method == "standard" else "randomized",
            "volumes": wanted,
            "per candidate": shown(rates["pcer"], rates["candidates"]),
            "FDR": shown(rates["fdr"], wanted),
            "FWER": shown(rates["fwer"], wanted),
        }
        for (subjects, fwhm, method), rates in zip(cells, results, strict=True)
    ]


def sizes(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Compare median volumes at 90%, on a 2 mm grid with FWHM 6 mm and u = 4."""
    options = {"threshold": 4.0, "variants": scenarios.VARIANTS[::2]}
    cells = [(height, width, 3.0, wanted, options) for width, height in REFERENCE_SIZES]
    rows = []
    for (cell, (fixed, oracle)), scores in zip(
        REFERENCE_SIZES.items(), run_cells(scenarios.z_maps, cells, "sizes", arguments), strict=True
    ):
        score, wald = (scores[location, 0.9].summary for location in ("score", "wald"))
        volume, error, n = score.loc["region_volume"] * [8, 8, 1]
        shown = f"**{volume:.0f}**" if round(volume) > fixed else f"{volume:.0f}"
        rows.append(
            {
                "width": cell[0],
                "true height": cell[1],
                "peaks": int(n),
                "region covers": f"{score.estimate.region_coverage:.3f}",
                "region mm³": f"{shown} ± {error:.1f}",
                "fixed cut mm³": fixed,
                "enlarged Wald mm³": oracle,
                "Wald covers": f"{wald.estimate.region_coverage:.3f}",
                "Wald mm³": f"{8 * wald.estimate.region_volume:.0f}",
            }
        )
    return rows


def _mixed(
    cases: dict[str, tuple[Any, ...]], label: str, arguments: argparse.Namespace
) -> dict[str, Any]:
    return dict(zip(cases, run_cells(_call, list(cases.values()), label, arguments), strict=True))


def _call(name: str, *cell: Any) -> scenarios.Scores:
    return getattr(scenarios, name)(*cell)


def randomized(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Measure carve and split at 90%, where they are exact and where they are not."""
    cases: dict[str, tuple[Any, ...]] = {}
    for method in ("carve", "split"):
        options = {"method": method, "variants": scenarios.VARIANTS[::2]}
        for height, width in ((5, 1), (5, 1.67), (8, 1.67)):
            cases[f"{method}: z, height {height}, width {width}"] = (
                "z_maps",
                height,
                width,
                3.0,
                wanted,
                options,
            )
        for subjects in (15, 30, 80):
            cases[f"{method}: t, {subjects} subjects, height 8, width 1"] = (
                "t_maps",
                subjects,
                8,
                1,
                wanted,
                method,
            )
        if DATA.is_dir():
            for given, alone in (("with", False), ("without", True)):
                cases[f"{method}: real noise, {given} the residuals"] = (
                    "real_noise",
                    True,
                    False,
                    wanted,
                    method,
                    alone,
                )
    return [
        {"case": case, **coverage_row(s, 0.03)}
        for case, s in _mixed(cases, "randomized", arguments).items()
    ]


def hard_cases(wanted: int, arguments: argparse.Namespace) -> Rows:
    """Step outside the assumptions. True height 6, width 1 and FWHM 3, unless stated."""
    cases: dict[str, tuple[Any, ...]] = {
        "FWHM 1.5 voxels": ("z_maps", 6, 1, 1.5, wanted, {}),
        "FWHM 2 voxels": ("z_maps", 6, 1, 2.0, wanted, {}),
        "on the outermost slice": ("near_edge", 0.0, 6, 1, wanted // 10),
        "1 voxel from the edge": ("near_edge", 1.0, 6, 1, wanted),
        "2 voxels from the edge, width 1.67": ("near_edge", 2.0, 6, 1.67, wanted),
        "two peaks 1.5 FWHM apart": ("pairs", 1.5, 6.0, wanted),
        "heights 6 and 4, 2 FWHM apart": ("pairs", 2.0, 4.0, wanted),
        "compact bump, width 1.5": ("z_maps", 6, 1.5, 3.0, wanted, {"profile": "compact"}),
        "heavy-tailed bump": ("z_maps", 6, 1, 3.0, wanted, {"profile": "heavy_tailed"}),
        "ridge, widths 1, 1 and 2.5": ("z_maps", 6, (1, 1, 2.5), 2.5, wanted, {}),
        "true height 3": ("z_maps", 3, 1, 3.0, wanted, {}),
        "width 3": ("z_maps", 6, 3, 2.5, wanted, {}),
    }
    results = _mixed(cases, "hard cases", arguments)
    rows = [
        {
            "case": case,
            **coverage_row(s, 0.03),
            "no interval": f"{s['score', 0.9].summary.estimate.no_interval:.2f}",
        }
        for case, s in results.items()
    ]
    spare = coverage_row(results["width 3"], 0.03, "near and not matched and height.notna()")
    return [*rows, {"case": "spare peaks on the bump of width 3", **spare}]


SECTIONS: dict[str, Callable[[int, argparse.Namespace], Rows]] = {
    section.__name__: section
    for section in (t_maps, real_noise, no_signal, sizes, z_maps, randomized, hard_cases)
}


def main() -> None:
    """Run the chosen sections."""
    arguments = parse_arguments(__doc__, SECTIONS)
    for name in arguments.only:
        if name == "real_noise" and not DATA.is_dir():
            print(
                "Skipping real_noise: set NIPEAK_TEST_DATA to the folder that holds "
                "reappraisal_n30."
            )
            continue
        publish(
            "coverage.md",
            name,
            markdown(SECTIONS[name](30 if arguments.quick else 1000, arguments)),
            arguments,
        )


if __name__ == "__main__":
    main()
