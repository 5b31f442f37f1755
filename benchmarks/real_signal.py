"""Score the effects of real-signal studies as users meet them, and rewrite docs/real-signal.md."""

import argparse
import operator
import warnings
from functools import reduce
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import nipeak
from nipeak import simulate

from . import studies
from .bootstrap_peer import bootstrap_estimates
from .common import DATA, generator_for, markdown, parse_arguments, publish, run_cells

#: The scores of a cell's studies by variant: "default", or one of `VARIANTS`, or "map alone".
Scores = dict[str, simulate.Score]
_AT_ONCE = 10
VARIANTS: dict[str, dict[str, Any]] = {
    "80%": {"confidence_level": 0.8},
    "99%": {"confidence_level": 0.99},
    "carve": {"method": "carve"},
    "split": {"method": "split"},
}
PARTS = {
    "top row": "top_",
    "top five": "top_five_",
    "distinct": "distinct_",
    "summary": "summary_",
    "all": "",
}
_LEVELS = ("80%", "99%")
#: The cells whose truth is known: the studies that each draws, and its variants.
KNOWN: dict[str, tuple[int, tuple[str, ...]]] = {
    "faces z, times 5": (60, _LEVELS),
    "faces z, times 10": (30, ("carve", "split")),
    "faces t": (30, ("map alone",)),
    "grey matter t, times 10, 20 subjects": (20, ()),
    **{f"{name}, {n}": (20 if "2 mm" in name else 30, ()) for name, n in studies.REAL},
    "emotion, 15": (30, (*_LEVELS, "map alone")),
    "heat, 25": (60, (*_LEVELS, "map alone", "carve", "split")),
    "heat, 40": (60, ()),
    "heat - warmth, 25": (90, (*_LEVELS, "map alone")),
    "broad slope on emotion, 40": (60, ()),
    "broad slope on heat, 25": (60, _LEVELS),
    **{
        f"{count} bumps of {height}, {stat}": (
            (40, _LEVELS if height == 5 else ()) if stat == "z" else (20, ())
        )
        for stat in "zt"
        for count in (3, 25)
        for height in (5, 8)
    },
    "flat z": (40, ()),
    "flat t": (60, _LEVELS),
    "null z": (60, _LEVELS),
    "null t": (90, ()),
    "null, flipped heat": (90, ()),
    "null, flipped emotion": (150, ()),
}
#: The cells whose truth is the other subjects' map.
_HELD_OUT_STUDIES = {
    "emotion": 30,
    "emotion at 2 mm": 10,
    "reappraisal": 100,
    "rejection - friend": 100,
}
HELD_OUT = {
    f"{name}, {n}, held out": (_HELD_OUT_STUDIES.get(name, 60), ("peer",))
    for name, n in studies.REAL
}


def draw(cell: str, number: int) -> tuple[studies.Study, np.random.Generator]:
    """Return one study of a cell, and its generator."""
    rng = generator_for("quoted rows", cell, number)
    return studies.CELLS[cell](rng), rng


def smoothed_estimates(result: nipeak.PeakResult) -> np.ndarray:
    """Return the map at each row, after smoothing by 1.3 times the noise's own kernel."""
    image, mask = result.stat_img, np.asarray(result.mask_img.dataobj, float)
    sd = 1.3 * result.smoothness.fwhm / np.sqrt(8 * np.log(2)) / image.header.get_zooms()[:3]
    voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), result.table[list("xyz")])
    total, weight = (
        ndimage.map_coordinates(
            ndimage.gaussian_filter(each, sd), voxels.T, order=1, mode="nearest"
        )
        for each in (np.asarray(image.dataobj) * mask, mask)
    )
    return total / weight


def score_study(cell: str, number: int) -> Scores:
    """Analyse one study by default and in each of its cell's variants."""
    (study, rng), variants = draw(cell, number), (KNOWN | HELD_OUT)[cell][1]
    results = {"default": (result := study.analyse(location="wald"))}
    for name in sorted(set(variants) & set(VARIANTS)):
        results[name] = study.analyse(location="wald", random_state=rng, **VARIANTS[name])
    if "map alone" in variants:
        given = result.stat_img, result.mask_img, result.smoothness, "t", result.dof
        results["map alone"] = nipeak.infer_peaks(*given, location="wald")
    scores = {name: simulate.score(each, study.truth) for name, each in results.items()}
    if len(rows := scores["default"].discoveries):
        rows["smoothed"] = smoothed_estimates(result)
        if "peer" in variants and study.subjects is not None:
            rows["bootstrap"] = bootstrap_estimates(result, study.subjects, rng)
        if study.standard_error is not None:
            rows["true_raw"] = rows["true_effect"] * study.standard_error(rows[list("xyz")])
    return scores


def score_batch(cell: str, batch: int) -> Scores:
    """Score a few studies of one cell."""
    with warnings.catch_warnings(action="ignore", category=nipeak.NipeakWarning):
        return _pooled([score_study(cell, _AT_ONCE * batch + i) for i in range(_AT_ONCE)])


def _pooled(parts: list[Scores]) -> Scores:
    return {name: reduce(operator.add, (part[name] for part in parts)) for name in parts[0]}


def _run(plan: dict[str, tuple[int, Any]], arguments: argparse.Namespace) -> dict[str, Scores]:
    batches = [
        (cell, batch)
        for cell, (count, _) in plan.items()
        for batch in range(1 if arguments.quick else count // _AT_ONCE)
    ]
    found = run_cells(score_batch, batches, "studies", arguments)
    return {
        cell: _pooled([each for key, each in zip(batches, found, strict=True) if key[0] == cell])
        for cell in plan
    }


def miss_row(score: simulate.Score) -> dict[str, Any]:
    """Return the mean share of each part of a table that misses, and the intervals' length."""
    summary = score.summary
    return {
        "studies": len(score.replicates),
        "rows": f"{summary.estimate.rows:.0f}",
        **{name: f"{summary.estimate[f'{part}effect_fcr']:.3f}" for name, part in PARTS.items()},
        "its SE": f"{summary.standard_error.effect_fcr:.3f}",
        "length": f"{summary.estimate.effect_length:.1f}",
        "above zero": f"{summary.estimate.effect_excludes_zero:.2f}",
    }


def raw_misses(score: simulate.Score) -> str:
    """Return the same share for the top row and all rows, in the contrast's own units."""
    rows = score.discoveries
    if "true_raw" not in rows:
        return ""
    missed = ~rows["true_raw"].between(rows["effect_raw_low"], rows["effect_raw_high"])
    shares = (
        part.groupby(rows["replicate"]).mean() for part in (missed[rows["peak_id"] == 1], missed)
    )
    return ", ".join(f"{each.sum() / len(score.replicates):.3f}" for each in shares)


def error_row(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the error of each estimate over all rows, and its error and bias on the top three."""
    names = {"observed": "observed", "smoothed": "smoothed", "bootstrap": "bootstrap"}
    found = {}
    for column, name in (names | {"effect": "nipeak"}).items():
        if column in rows:
            error = rows[column] - rows["true_effect"]
            top = error[rows["peak_id"] <= 3]
            found[name] = f"{_rms(error):.2f}; {_rms(top):.2f} ({top.mean():+.1f})"
    return found


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def known(arguments: argparse.Namespace) -> dict[str, str]:
    """Tabulate the misses where the truth is known, and the errors in Gaussian noise."""
    found = _run(KNOWN, arguments)

    def variants(*names: str) -> list[dict[str, Any]]:
        return [
            {"cell": f"{cell}: {name}", **miss_row(scores[name])}
            | {"error": f"{scores[name].summary.estimate.effect_rmse:.2f}"}
            for cell, scores in found.items()
            for name in names
            if name in scores
        ]

    defaults = {cell: scores["default"] for cell, scores in found.items()}
    real = {f"{name}, {n}" for name, n in studies.REAL}
    rows = pd.concat(score.discoveries for score in defaults.values())
    sure = rows.query("p_fwer < 0.001 and height.notna()")
    return {
        "misses": markdown(
            [{"cell": c, **miss_row(s), "own units": raw_misses(s)} for c, s in defaults.items()]
        ),
        "levels": markdown(variants(*_LEVELS)),
        "variants": markdown(variants("map alone", "carve", "split")),
        "errors": markdown(
            [{"cell": c, **error_row(s.discoveries)} for c, s in defaults.items() if c not in real]
        ),
        "heights": f"Of {len(sure):,} rows with an FWE p below 0.001 and a height, the lower "
        f"limit of the effect is at or below zero in {(sure['effect_low'] <= 0).sum():,}, and that "
        f"of the height in {(sure['height_low'] <= 0).sum():,}.",
    }


def held_out(arguments: argparse.Namespace) -> dict[str, str]:
    """Tabulate the errors against the subjects who were not drawn."""
    rows = [
        {"cell": cell.removesuffix(", held out"), "studies": len(scores["default"].replicates)}
        | error_row(scores["default"].discoveries)
        for cell, scores in _run(HELD_OUT, arguments).items()
    ]
    return {"held_out": markdown(rows)}


SECTIONS = {section.__name__: section for section in (held_out, known)}


def main() -> None:
    """Run the chosen sections."""
    arguments = parse_arguments(__doc__, SECTIONS)
    if not DATA.is_dir():
        raise SystemExit("Set NIPEAK_TEST_DATA to the folder that holds the real studies.")
    for section in arguments.only:
        for name, text in SECTIONS[section](arguments).items():
            publish("real-signal.md", name, text, arguments)


if __name__ == "__main__":
    main()
