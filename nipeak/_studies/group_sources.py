"""Say in words how a group was modelled, and warn where the model leaves little to go on."""

import numpy as np

from .._core.group_model.model import GroupModel, Variance
from .._core.group_model.repeats import SummaryKind
from .._core.group_model.summary import Group
from .study import FEWEST_DOF, Provenance, Study

_FITTED_TO: dict[SummaryKind, str] = {
    "maps": "all maps are fitted, and each subject's residuals count as one",
    "means": "each subject's mean map is fitted",
    "combinations": "the contrast's own combinations of each subject's maps are fitted",
    "deviations": "each subject's maps are fitted less their mean",
}
# Below this, a random field threshold is far above the one that resampling finds.
_COSTLY_DOF = 14


def note_model(
    model: GroupModel, asked: Variance, n_maps: int, sites: str, provenance: Provenance
) -> None:
    """Note the source of the error and of the degrees of freedom."""
    sources, summaries, dof = provenance.sources, model.summaries, model.degrees[1]
    repeated = model.n_subjects < n_maps
    if repeated:
        sources["repeated measures"] = _FITTED_TO[summaries.kind]
        if unused := n_maps - len(summaries.order):
            sources["repeated measures"] += f"; {unused} subject(s) with one map add nothing"
    if model.is_weighted:
        sources["variance"] = (
            "unequal: each subject is weighted by 1 / their variance over the mask, since "
            f"{model.reason}"
        )
    elif model.is_pooled:
        why = "as asked" if asked == "pooled" else "as no harm in that was found"
        sources["variance"] = f"pooled over the subjects, {why}"
    else:
        why = f"since {model.reason}" if model.reason else "as asked"
        name = "HC2, which for two groups is Welch's" if summaries.alike else "CR2"
        sources["variance"] = f"unequal: each subject's own, by the sandwich ({name}), {why}"

    averaged = f"averaged over the {sites}"
    if model.is_pooled and len(summaries.basis) == model.n_subjects:
        units = "subjects" if repeated else "maps"
        sources["dof"] = f"{model.n_subjects} {units} less the design's rank"
        if dof < model.n_subjects - summaries.basis.shape[1]:
            sources["dof"] += ", lowered since a few heavy-tailed subjects decide the slope"
        if len(summaries.weights) > 1:
            sources["dof"] = f"the contrast's rank, and {sources['dof']}"
    elif model.is_pooled:
        epsilon = model.degrees[0] / model.tested.shape[1]
        sources["dof"] = f"Greenhouse and Geisser's, with an epsilon of {epsilon:.2f} {averaged}"
    else:
        sources["dof"] = f"Satterthwaite's, {averaged}"

    if not model.is_pooled and dof < min(_COSTLY_DOF, (model.n_subjects - 2) / 2):
        reliance = np.sort(np.bincount(summaries.owner, np.sum(model.tested**2, axis=1)))[::-1]
        few = 1 + int(np.searchsorted(np.cumsum(reliance) / reliance.sum(), 0.75))
        raised = f", taken as {FEWEST_DOF}" if dof < FEWEST_DOF else ""
        provenance.cautions.warn(
            f"{few} of the {model.n_subjects} subjects give three quarters of this contrast's "
            f"variance. With unequal variances that leaves {dof:g} degrees of freedom{raised}, so "
            "thresholds are high and intervals wide. Use n_resamples (--n-resamples) for a lower "
            "threshold, and take the log or the ranks of a skewed covariate."
        )
        sources["dof"] += f", raised from {dof:g}" if raised else ""


def use_effect_sizes(study: Study, group: Group) -> None:
    """Give `study` the group's scales, and note what Cohen's d is divided by and what r is."""
    study.cohens_d_scale, study.r_scale = group.d_scale, group.r_scale
    sources = study.provenance.sources
    if group.d_scale is not None:
        sources["Cohen's d"] = f"the effect over {_standardizer(group)}"
    if group.r_scale is not None:
        sources["r"] = f"the partial correlation, effect / sqrt(effect^2 + {group.r_scale**-2:.4g})"


def _standardizer(group: Group) -> str:
    if group.within_subjects and group.kind == "one sample":
        return (
            "the residual SD of this paired design, which is within subjects; divide by 1.414 for "
            "the d of the difference maps (d_z)"
        )
    what = "maps"
    if group.n_maps > group.n_subjects:
        what = f"subjects' {'differences' if group.within_subjects else 'means'}"
    ratio = ", with the variances' ratio averaged over the mask" * (group.variance == "unequal")
    return f"the SD of the {what} about the design's fit{ratio}"
