"""A study from subject maps and a second-level design."""

from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from .._core.arrays import Floats
from .._core.group_model.design import GroupDesign
from .._core.group_model.model import Variance, choose_model
from .._core.group_model.repeats import Summaries, summarize_repeats
from .._core.group_model.summary import describe_group
from .._core.linear_model import column_space
from .._errors import Cautions, InputError
from .._io.checks.plausibility import is_uncentred
from .._io.designs.contrasts import ContrastLike
from .._io.designs.design import DesignLike, Table
from .._io.formats.files import distinct_names
from .._io.maps.base import ImageLike, SeriesLike
from .._io.maps.meshes import MeshLike
from .._io.maps.opening import open_series
from .._options import Settings, check_choice, check_number
from .._spaces.choice import space_of
from .._statistic import F, T
from .group_design import group_design
from .group_fit import GroupFit, fit_group
from .group_sources import note_model, use_effect_sizes
from .residuals import use_fit
from .study import FEWEST_DOF, Provenance, SmoothnessLike, Study, Subjects, check_dof
from .subjects import SubjectMaps, listing


def study_from_group(
    subject_imgs: SeriesLike,
    mask_img: ImageLike | None,
    design_matrix: DesignLike | Table | None,
    contrast: ContrastLike | None,
    smoothness: SmoothnessLike | None,
    roi_img: ImageLike | None,
    settings: Settings,
    *,
    formula: str | None = None,
    null_value: float = 0.0,
    variance: Variance = "auto",
    mesh: MeshLike = None,
    already_fitted: bool = False,
    files: list[Path] | None = None,
) -> Study:
    """Fit the group model at each site.

    A model that Nilearn has `already_fitted` keeps its least squares, with a warning if that is
    wrong. `files` are those that it read the maps from.
    """
    null_value = check_number("null_value", null_value, -np.inf)
    check_choice("variance", variance, get_args(Variance))
    series, provenance = open_series(subject_imgs, "subject map", mesh), Provenance()
    sources, cautions = provenance.sources, provenance.cautions
    design, title = group_design(design_matrix, formula, contrast, series, provenance, files)
    summaries = summarize_repeats(design)
    if already_fitted:
        design, summaries = _as_fitted(design, summaries, cautions)
        variance = "pooled"
    _check_design(design, summaries, cautions)
    sources["stat"] = f"least-squares fit to {series.count} maps"
    if series.pairs_merged:
        sources["stat"] += ", each header and its data file counted as one"
    if null_value:
        sources["null value"] = f"{null_value:g}, subtracted from every map"

    within, roi = (
        None if given is None else provenance.read_mask(given, role, series.first)
        for given, role in ((mask_img, "mask"), (roi_img, "region of interest"))
    )
    names = distinct_names(files) if files else series.names()
    maps = SubjectMaps(series, names, within, null_value, cautions)
    space = space_of(series.first.geometry, maps.start)
    fitted = fit_group(maps, space, design, summaries, variance, settings)
    model, mask = fitted.model, space.to_image(fitted.fit.valid)
    note_model(model, variance, series.count, space.sites, provenance)
    if already_fitted:
        sources["variance"] = "pooled over the subjects, as the model fitted it"
        _check_pooling(design, summaries, maps.sample(mask), cautions)

    provenance.inputs += series.checksums()
    provenance.note_reference(series.first)
    cells = design.conditions() * model.n_subjects  # maps whose variances are taken to be alike
    cells[summaries.order] += np.repeat(model.error.cells, list(map(len, summaries.maps)))
    subjects = provenance.checks["subjects"] = maps.review(mask, column_space(design.values), cells)
    sources["mask"] = f"{space.sites} with data in every map"
    sources["mask"] += "" if within is None else ", within the given mask"
    worst = max(subjects, key=lambda subject: subject["voxels_lost"])
    if lost := worst["voxels_lost"]:
        sources["mask"] += f"; {worst['name']} alone costs the most, {lost:,} of the {space.sites}"
    _check_centring(fitted, maps, null_value, space.site, cautions)

    rank, dof = model.tested.shape[1], max(model.degrees[1], float(FEWEST_DOF))
    group = provenance.facts.group = replace(
        describe_group(design, summaries, model.inflation),
        variance="pooled" if model.is_pooled and not model.is_weighted else "unequal",
        weighted=model.is_weighted,
        epsilon=model.degrees[0] / rank,
        formula=formula,
        contrast=title if design_matrix is not None and title != "Group contrast" else None,
    )
    values, geometry = space.to_image(fitted.statistic), series.first.geometry
    study = Study(values, geometry, mask, T(dof), smoothness, provenance, title, roi=roi)
    study.subjects = Subjects(maps.volumes, model)
    estimates = np.array([space.to_image(estimate) for estimate in fitted.estimates])
    if len(estimates) > 1:
        study.statistic = F(numerator_dof=model.degrees[0], dof=dof)
        study.row_estimates, study.error_sd = estimates, space.to_image(fitted.error_sd)
        # Fewer numerator df shrink the noncentrality by the same factor.
        count = len(summaries.basis) * group.epsilon / model.inflation
        study.cohens_f_scale = count**-0.5
        plain = count == series.count
        sources["Cohen's f"] = f"the effect over the root of {count:.4g}{' maps' * plain}"
    else:
        study.estimate = estimates[0]
        sources["estimate"] = f"the {'weighted ' * model.is_weighted}least-squares fit"
        use_effect_sizes(study, group)
    residuals = "the group model's residuals"
    use_fit(study, fitted.fit, space, dof, residuals, settings, _outliers(subjects))
    return study


def _check_design(design: GroupDesign, summaries: Summaries, cautions: Cautions) -> None:
    n, (rows, rank) = len(summaries.maps), summaries.basis.shape
    units = "maps" if n == len(design.values) else "subjects"
    # Unless the rows are alike, only the data can say how many df there are. These are the most.
    most = n - rank * n / rows if summaries.alike else min(n - 1, rows - rank)
    if most <= 0:
        raise InputError(
            f"The design fits all {n} {units} exactly, and leaves no degrees of freedom. Use more "
            "subjects, or fewer terms."
        )
    check_dof(float(most), f"{n} {units} less the design's rank")
    basis = column_space(design.values)
    if not np.allclose(basis @ basis.sum(axis=0), 1, atol=1e-6):
        cautions.warn(
            "The design has no intercept, so the group's mean stays in the residuals. "
            "Add a column of ones, or give a formula, unless that is meant."
        )


def _as_fitted(
    design: GroupDesign, summaries: Summaries, cautions: Cautions
) -> tuple[GroupDesign, Summaries]:
    """Return the design as least squares sees it, and warn if that ignores repeated measures."""
    independent = replace(design, subjects=np.arange(len(design.values)))
    plain = summarize_repeats(independent)
    (rows, rank), n = summaries.basis.shape, len(summaries.maps)
    if rows == n and rows - rank == len(plain.basis) - plain.basis.shape[1]:
        return design, summaries  # the same test, as for a paired design
    cautions.warn(
        f"These {len(design.values)} maps are repeated measures of {design.subjects.max() + 1} "
        "subjects, and the model's one error term is not this contrast's own, so its p-values and "
        "intervals may be far off. Give the maps and the design to infer_peaks_group, which "
        "allows for that."
    )
    return independent, plain


def _check_pooling(
    design: GroupDesign, summaries: Summaries, sample: Floats, cautions: Cautions
) -> None:
    if reason := choose_model(summaries, design.cells(summaries.maps), sample, "auto").reason:
        cautions.warn(
            f"The model pools the subjects' variances, but {reason}, so its p-values and intervals "
            "may be far off. Give the maps and the design to infer_peaks_group, which allows for "
            "unequal variances (variance='unequal')."
        )


def _check_centring(
    fitted: GroupFit, maps: SubjectMaps, null_value: float, site: str, cautions: Cautions
) -> None:
    summaries, valid = fitted.model.summaries, fitted.fit.valid
    weights = summaries.weights[0]
    of_ones = weights @ summaries.of(np.ones((len(maps.names), 1)))
    if abs(of_ones[0]) <= 1e-6 * np.abs(weights).sum():  # a difference does not depend on zero
        return
    effect = fitted.estimates[0][valid]
    t = effect / fitted.error_sd[valid] / np.linalg.norm(weights)
    if is_uncentred(t, effect, maps.first_values):
        cautions.warn(
            f"The maps are not centred on {null_value:g}: t is about {np.median(t):.0f} "
            f"everywhere, so nearly every {site} is significant and the heights mean little. "
            "For values such as accuracies, give the chance level as null_value (--null-value)."
        )


def _outliers(subjects: list[dict[str, Any]]) -> str:
    """Return a sentence that names the outlying subjects, if there are any."""
    odd = sorted((s for s in subjects if s["outlying"]), key=lambda s: -s["residual_share"])
    named = [f"{s['name']} ({s['residual_share']:.0%})" for s in odd]
    if not named:
        return ""
    return (
        "Check these outlying subjects, shown with their share of the residual variance where "
        f"{1 / len(subjects):.1%} is even: {listing(named)}."
    )
