"""Show what each rule and constant of the effects does, and what should not move an estimate.

This rewrites the tables of docs/effects.md.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

import nipeak
from nipeak._core import pipeline
from nipeak._core.effect import empirical_bayes, inference, lower_limit
from nipeak._core.effect.moderation import Observed
from nipeak.cli import main

from . import studies
from .common import DATA, generator_for, markdown, parse_arguments, publish, run_cells

Patch = Callable[[], AbstractContextManager[Any]]
_weigh, _moderate = empirical_bayes._levels_and_weights, inference.moderate


def _set(owner: object, name: str, value: object) -> Patch:
    return partial(mock.patch.object, owner, name, value)


def _without_surround(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    levels, weights = _weigh(*arguments)
    return 0 * levels, weights


def _with_even(field: str) -> Patch:
    """Give every site the same value of one field of its surround."""

    def weigh(observed: Observed, domain: Any) -> tuple[np.ndarray, np.ndarray]:
        even = observed.surround._replace(**{field: np.ones(domain.mask.shape)})
        return _weigh(observed._replace(surround=even), domain)

    return _set(empirical_bayes, "_levels_and_weights", weigh)


#: Each takes one rule out, or changes one constant.
VARIANTS: dict[str, Patch] = {
    "as it is": nullcontext,
    "no moderated variance": _set(inference, "moderate", lambda *of: _moderate(*of[:2], None)),
    "no surround level": _set(empirical_bayes, "_levels_and_weights", _without_surround),
    "no weight for a small gradient": _with_even("slope"),
    "no less weight at the mask's edge": _with_even("in_mask"),
    "levels pooled over 0.1": _set(empirical_bayes, "_POOLING_SD", 0.1),
    "levels pooled over 3": _set(empirical_bayes, "_POOLING_SD", 3.0),
    "a rise per level of 0.1": _set(empirical_bayes, "_RISE_PER_LEVEL", 0.1),
    "a rise per level of 1": _set(empirical_bayes, "_RISE_PER_LEVEL", 1.0),
    "15 steps of EM": _set(empirical_bayes, "_EM_STEPS", 15),
    "1,000 steps of EM": _set(empirical_bayes, "_EM_STEPS", 1000),
    "no flat prior": _set(empirical_bayes, "_FLAT_PRIOR", 1e-12),
    "flat prior times 10": _set(empirical_bayes, "_FLAT_PRIOR", 5e-3),
    "no unseen peaks": _set(empirical_bayes, "_UNSEEN_PEAKS", 5e-4),
    "unseen peaks times 10": _set(empirical_bayes, "_UNSEEN_PEAKS", 0.4),
    "no error in the prior's heights": _set(empirical_bayes, "_HEIGHT_ERROR", 0.0),
    "twice that error": _set(empirical_bayes, "_HEIGHT_ERROR", 2 / 3),
    "no new study's margin": _set(inference, "_new_study_margin", lambda _: 0.0),
    "no rank": _set(inference, "_ranks", lambda rows, _: np.full(len(rows), len(rows))),
    "no zoom": _set(lower_limit._Excursions, "count", lambda *_: np.inf),
}
CELLS = {
    "emotion, 15": 10,
    "heat - warmth, 25": 20,
    "broad slope on heat, 25": 30,
    "faces z, times 5": 10,
    "3 bumps of 5, z": 20,
    "3 bumps of 8, z": 10,
}


def try_variants(cell: str, number: int) -> pd.DataFrame:
    """Return each row's error, miss and length under each variant, from one analysis's inputs."""
    study = studies.CELLS[cell](generator_for("rules", cell, number))
    with mock.patch.object(pipeline, "estimate_effects", wraps=inference.estimate_effects) as spy:
        table = _analyse(study)
    order = np.argsort(-spy.call_args.args[0].z)
    truth, found = study.truth(table[list("xyz")]), []
    for name, variant in VARIANTS.items():
        with variant():
            low, effect, high = inference.estimate_effects(*spy.call_args.args).heights[:, order]
        measures = {"error": effect - truth, "missed": (truth < low) | (truth > high)}
        found.append(table[["peak_id"]].assign(variant=name, length=high - low, **measures))
    return pd.concat(found).assign(cell=cell, study=number)


def _analyse(study: studies.Study, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=nipeak.NipeakWarning):
        return study.analyse(location="wald", **options).table


def rules(arguments: argparse.Namespace) -> str:
    """Tabulate each variant's mean and worst cell, beside the method as it is."""
    runs = [(c, i) for c, count in CELLS.items() for i in range(2 if arguments.quick else count)]
    rows = pd.concat(run_cells(try_variants, runs, "studies", arguments))
    by = ["variant", "cell"]
    rows["square"], top = rows["error"] ** 2, rows["peak_id"] == 1
    ratios = {
        "error": rows.groupby(by)["square"].mean() ** 0.5,
        "length": rows.groupby(by)["length"].median(),
        "top row's length": rows[top].groupby(by)["length"].median(),
    }
    misses = {
        name: part.groupby([*by, "study"])["missed"].mean().groupby(by).mean()
        for name, part in (("top row misses", rows[top]), ("all rows miss", rows))
    }
    cells = {name: each / each["as it is"] for name, each in ratios.items()} | misses
    return markdown(
        [
            {"variant": variant}
            | {k: f"{v[variant].mean():.2f} ({v[variant].max():.2f})" for k, v in cells.items()}
            for variant in VARIANTS
        ]
    )


def movements(cell: str, number: int) -> dict[str, np.ndarray]:
    """Return how far each row's estimate moves under changes that should not matter."""
    study = studies.CELLS[cell](generator_for("movements", cell, number))
    affine, mask = study.mask_img.affine, study.mask_img.get_fdata() > 0
    voxels, table = np.argwhere(mask), _analyse(study)

    def trimmed(first: np.ndarray) -> studies.Study:
        kept = mask.copy()
        kept[tuple(voxels[np.argsort(first, kind="stable")[: int(0.03 * len(voxels))]].T)] = False
        return studies.Study(**vars(study) | {"mask_img": nib.Nifti1Image(kept * 1.0, affine)})

    back = np.indices(mask.shape)[1] < np.median(voxels[:, 1])
    others = {
        "a level of 0.6": _analyse(study, confidence_level=0.6),
        "an FWE threshold": _analyse(study, height_control="fwer"),
        "half the brain as the region of interest": _analyse(
            study, roi_img=nib.Nifti1Image((mask & back) * 1.0, affine)
        ),
        "the lowest 3% of the mask trimmed": _analyse(trimmed(voxels[:, 2])),
        "the outermost 3% trimmed": _analyse(trimmed(ndimage.gaussian_filter(mask * 1.0, 2)[mask])),
    }
    if study.subjects is not None:
        others |= _by_other_routes(study)
    moved = {}
    for name, other in others.items():
        distance, row = KDTree(table[list("xyz")]).query(other[list("xyz")])
        same = distance < 0.5
        moved[name] = np.abs(other["effect"][same] - table["effect"].to_numpy()[row[same]])
    return moved


def _by_other_routes(study: studies.Study) -> dict[str, pd.DataFrame]:
    """Return the same subjects' tables from Nilearn's model, and from its BIDS derivatives."""
    from nilearn.glm import save_glm_to_bids
    from nilearn.glm.second_level import SecondLevelModel

    design = pd.DataFrame({"mean": np.ones(len(study.subjects or ()))})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model = SecondLevelModel(mask_img=study.mask_img, minimize_memory=False)
        model.fit(study.subjects, design_matrix=design)
        save_glm_to_bids(model, "mean", out_dir=f"{folder}/glm", prefix="task-a")
        main(["bids", f"{folder}/glm", f"{folder}/out", "group", "--no-report"])
        return {
            "a fitted Nilearn model": nipeak.infer_peaks_glm(model, "mean", location="wald").table,
            "`nipeak bids` on that model": pd.read_csv(f"{folder}/out/peaks.tsv", sep="\t"),
        }


def stability(arguments: argparse.Namespace) -> str:
    """Tabulate the movements over all rows of a few studies."""
    cells = ["emotion, 15", "emotion, 50", "heat, 25", "heat - warmth, 25", "faces z, times 5"]
    runs = [(cell, i) for cell in cells for i in range(1 if arguments.quick else 3)]
    found = run_cells(movements, runs, "studies", arguments)
    pooled = {name: np.concatenate([each.get(name, []) for each in found]) for name in found[0]}
    return markdown(
        [
            {"change": name, "rows": len(moved)}
            | {
                k: f"{np.quantile(moved, q):.3f}"
                for k, q in (("median", 0.5), ("95%", 0.95), ("99%", 0.99), ("most", 1))
            }
            for name, moved in pooled.items()
        ]
    )


if __name__ == "__main__":
    SECTIONS = {"rules": rules, "stability": stability}
    parsed = parse_arguments(__doc__, SECTIONS)
    if not DATA.is_dir():
        raise SystemExit("Set NIPEAK_TEST_DATA to the folder that holds the real studies.")
    for section in parsed.only:
        publish("effects.md", section, SECTIONS[section](parsed), parsed)
