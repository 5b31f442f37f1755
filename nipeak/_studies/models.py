"""A study from one of Nilearn's fitted models, through public attributes only."""

import copy
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.arrays import Bools, Floats
from .._core.linear_model import contrast_weights, independent_rows
from .._errors import InputError
from .._io.designs.contrasts import ContrastLike, read_contrast
from .._io.designs.design import read_table
from .._io.formats.files import array_checksum
from .._io.maps.base import ImageLike
from .._io.maps.opening import open_map
from .._options import Settings
from .._progress import progress
from .._statistic import F, T
from .group import study_from_group
from .residuals import Residuals, use_residuals
from .study import Provenance, SmoothnessLike, Study, check_dof


def study_from_model(
    model: Any,
    contrast: Any,
    first_level_contrast: ContrastLike | None,
    smoothness: SmoothnessLike | None,
    roi_img: ImageLike | None,
    settings: Settings,
) -> Study:
    """Build the study of a contrast, leaving the model as it was."""
    from nilearn.glm.first_level import FirstLevelModel
    from nilearn.glm.second_level import SecondLevelModel

    if not isinstance(model, FirstLevelModel | SecondLevelModel):
        raise InputError(
            "model must be a fitted FirstLevelModel or SecondLevelModel, but got "
            f"{type(model).__name__}. For a statistic map, use infer_peaks."
        )
    first_level = isinstance(model, FirstLevelModel)
    if getattr(model, "results_" if first_level else "second_level_input_", None) is None:
        raise InputError("The model has not been fitted. Call its fit method first.")
    if first_level:
        return _first_level(model, contrast, smoothness, roi_img, settings)

    # The masker smooths the maps as the model does. Nilearn's `residuals_` can be stale.
    masker = copy.copy(model.masker_)
    given = _effect_maps(model, first_level_contrast)
    maps = masker.inverse_transform(masker.transform(given))
    on_disk = isinstance(given, list) and all(isinstance(g, str | os.PathLike) for g in given)
    design = read_table(model.design_matrix_, fitted=True)
    if contrast is not None and not isinstance(contrast, str):  # Nilearn pads a short vector
        contrast = read_contrast(contrast, design.names, pad=True)
    study = study_from_group(
        maps,
        model.mask_img_,
        design,
        contrast,
        smoothness,
        roi_img,
        settings,
        already_fitted=True,
        files=[Path(path) for path in given] if on_disk else None,
    )
    study.provenance.sources["mask"] = "the model's mask, where every map has data"
    return study


def _effect_maps(model: Any, first_level_contrast: ContrastLike | None) -> Any:
    given = model.second_level_input_
    is_table = isinstance(given, pd.DataFrame)
    if not is_table and not (isinstance(given, list) and hasattr(given[0], "compute_contrast")):
        return list(given) if isinstance(given, pd.Series) else given
    if first_level_contrast is None:
        raise InputError(
            "The model's input holds several first-level contrasts. Give first_level_contrast."
        )
    if not is_table:
        return [
            run.compute_contrast(first_level_contrast, output_type="effect_size") for run in given
        ]
    maps = given.loc[given["map_name"] == first_level_contrast, "effects_map_path"].tolist()
    if not maps:
        names = sorted(set(given["map_name"]))
        raise InputError(
            f"first_level_contrast must be one of {names}, but got {first_level_contrast!r}."
        )
    return maps


def _first_level(
    model: Any,
    contrast: Any,
    smoothness: SmoothnessLike | None,
    roi_img: ImageLike | None,
    settings: Settings,
) -> Study:
    vectors = _run_contrasts(contrast, model.design_matrices_)
    runs = [run for run, vector in enumerate(vectors) if vector.any()] or [0]
    for run in runs:
        for row in np.atleast_2d(vectors[run]):
            contrast_weights(model.design_matrices_[run].to_numpy(dtype=float), row)
    fitted, estimates, rank = _combine_runs(model, {run: vectors[run] for run in runs})
    fits = [next(iter(model.results_[run].values())) for run in runs]
    dof = float(sum(fit.df_residuals for fit in fits))
    check_dof(dof, "the model")
    statistic = T(dof) if vectors[runs[0]].ndim == 1 else F(numerator_dof=rank, dof=dof)

    provenance = Provenance()
    provenance.sources.update(
        stat=f"the model's {statistic.name} contrast",
        dof=f"the model's residual df over {len(runs)} run(s)",
        mask="the model's mask",
    )
    image = open_map(model.mask_img_, "model's mask")
    inside = image.read() != 0
    provenance.note_reference(image)
    _note_designs(provenance, model.design_matrices_, vectors, runs)
    values, row_estimates = np.zeros(inside.shape), np.zeros((len(estimates), *inside.shape))
    values[inside], row_estimates[:, inside] = fitted, estimates
    provenance.note_input("statistic map", "fitted model", array_checksum(values))
    provenance.facts.contrast_name = contrast if isinstance(contrast, str) else None
    title = provenance.facts.contrast_name or "First-level contrast"
    mask = image.is_filled(values)
    study = Study(values, image.geometry, mask, statistic, smoothness, provenance, title)
    if not statistic.signed:
        study.row_estimates = row_estimates
        provenance.note_rows(list(map(str, model.design_matrices_[runs[0]])), vectors[runs[0]])
    else:
        study.estimate = np.where(mask, row_estimates[0], 0)
        provenance.sources["estimate"] = "the model's effect size"
    if roi_img is not None:
        study.roi = provenance.read_mask(roi_img, "region of interest", image)

    if hasattr(fits[0], "whitened_residuals"):
        count = sum(len(fit.whitened_residuals) for fit in fits)
        source = "the model's whitened residuals"
        volumes = progress(_whitened(model, runs, inside), "Reading residuals", count)
        use_residuals(study, Residuals(volumes, count, source), settings)
    elif smoothness is None:
        raise InputError(
            "The model kept no residuals to estimate the smoothness from. Refit it as "
            "FirstLevelModel(..., minimize_memory=False), or give smoothness."
        )
    return study


def _combine_runs(model: Any, contrasts: dict[int, Floats]) -> tuple[Floats, Floats, int]:
    """Return Nilearn's fixed-effects statistic, each row's mean estimate, and the rows' rank."""
    from nilearn.glm import compute_contrast

    def each_run(weights: Iterable[Floats], stat: str) -> list[Any]:
        return [
            compute_contrast(model.labels_[run], model.results_[run], own, stat)
            for run, own in zip(contrasts, weights, strict=True)
        ]

    matrices = [np.atleast_2d(contrast) for contrast in contrasts.values()]
    tested = [independent_rows(matrix) for matrix in matrices]
    if len({(len(a), len(b)) for a, b in zip(matrices, tested, strict=True)}) > 1:
        raise InputError(
            "The runs' contrasts differ in their number of rows, or in rank. Give each run the "
            "same test, or zeros to leave it out."
        )
    rows = [each_run(weights, "t") for weights in zip(*matrices, strict=True)]
    estimates = np.array([np.mean([np.ravel(run.effect) for run in row], axis=0) for row in rows])
    if len(rows) == 1:
        return np.ravel(sum(rows[0][1:], rows[0][0]).stat()), estimates, 1
    tests = each_run(tested, "F")
    squares = np.mean(sum(run.effect for run in tests) ** 2, axis=0)
    variance = sum(run.variance for run in tests)
    f = np.divide(squares, variance, out=np.zeros_like(squares), where=variance > 0)
    return f, estimates, len(tested[0])


def _note_designs(
    provenance: Provenance, designs: list[pd.DataFrame], vectors: list[Floats], runs: list[int]
) -> None:
    """Keep the runs' designs as one, in which each has its own columns."""
    values = linalg.block_diag(*(designs[run].to_numpy(dtype=float) for run in runs))
    suffix = " (run {})" * (len(designs) > 1)
    names = [f"{name}{suffix.format(run + 1)}" for run in runs for name in designs[run].columns]
    contrast = np.concatenate([vectors[run] for run in runs], axis=-1) / len(runs)
    provenance.note_design(values, names, contrast)


def _run_contrasts(contrast: Any, designs: list[pd.DataFrame]) -> list[Floats]:
    """Return a contrast for each run, from one contrast or a list of them.

    As in Nilearn, a vector that is too short is padded with zeros. A list is the rows of
    an F contrast only if there is one run.
    """
    per_run = isinstance(contrast, list | tuple) and any(
        isinstance(c, str) or np.ndim(c) for c in contrast
    )
    per_run = per_run and (len(designs) > 1 or len(contrast) == 1)
    contrasts = list(contrast) if per_run else [contrast]
    if len(contrasts) == 1:
        contrasts *= len(designs)
    if len(contrasts) != len(designs):
        raise InputError(
            f"Got {len(contrasts)} contrasts for {len(designs)} run(s). Give one contrast, or "
            "one for each run. Write an F contrast as a NumPy matrix, or as 'a - b; b - c'."
        )
    return [
        read_contrast(c, list(map(str, d.columns)), pad=True)
        for c, d in zip(contrasts, designs, strict=True)
    ]


def _whitened(model: Any, runs: list[int], inside: Bools) -> Iterator[Floats]:
    """Yield whitened residuals. Under an AR model, `residuals_` still holds signal."""
    voxels = np.flatnonzero(inside)
    for run in runs:
        groups = [
            (voxels[model.labels_[run] == label], fit.whitened_residuals)
            for label, fit in model.results_[run].items()
        ]
        for scan in range(len(groups[0][1])):
            volume = np.zeros(inside.size)
            for where, residuals in groups:
                volume[where] = residuals[scan]
            yield volume.reshape(inside.shape)
