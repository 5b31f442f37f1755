"""Run the core on a study, and gather the outcome into a record."""

from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np

from .. import __version__
from .._core.detection.joint_null import join_nulls
from .._core.detection.selection import select
from .._core.effect.moderation import can_moderate
from .._core.laws.base import Law
from .._core.laws.gaussian import GAUSSIAN
from .._core.pipeline import Inference, find_candidates, measure
from .._core.shortcuts import reuse_memory
from .._options import Settings
from .._progress import working
from .._record import Facts, Record
from .._spaces.base import Space
from .._studies.study import Study
from .assumptions import check_enough_dof
from .parts import Prepared, prepare
from .resampling import resample_null
from .selection import check_selection, chosen_sites
from .subject_values import with_subject_values
from .table import tabulate


@working("Analysing the peaks")
def analyse(study: Study, settings: Settings, n_jobs: int = 1) -> Record:
    """Detect and bound the peaks of `study`. `n_jobs` threads share any resampling."""
    reuse_memory()
    space, provenance = study.space(), study.provenance
    study, law = _choose_law(study, settings)
    parts = prepare(study, space, law, settings)
    check_enough_dof(study, settings)
    searched = [part for part in parts if part.sites.any()]
    outcomes = _infer(searched, settings, n_jobs)

    resels = {
        part.space.kind: float(outcome.selection.search.null.resels[-1])
        for part, outcome in zip(searched, outcomes, strict=True)
    }
    of_parts = {part.space.kind: part.facts(resels.get(part.space.kind, 0.0)) for part in parts}
    moderated = any(can_moderate(part.error_sd, part.stat_map) for part in parts)
    facts = replace(
        provenance.facts,
        interpolated=all(each["interpolated"] for each in of_parts.values()),
        resels=of_parts[space.kind]["resels"] if space.kind in of_parts else None,
        of_parts=of_parts,
        roi_size=None if study.roi is None else int(np.count_nonzero(study.roi & study.mask)),
        smoothness_given="smoothness" not in provenance.sources,
        effect_method="moderated" if moderated else "bayes",
    )

    threshold = outcomes[0].selection.threshold
    to_statistic = study.statistic.units(study.effective_dof).to_statistic
    table, candidates, locations = tabulate(space, searched, outcomes, to_statistic)
    record = Record(
        table=table,
        candidates=candidates,
        locations=locations,
        space=space,
        values=np.where(study.mask, study.values, 0).astype(np.float32),
        smoothness=space.join_smoothness([part.smoothness for part in parts]),
        settings=settings,
        threshold=threshold,
        stat_threshold=float(to_statistic(threshold)),
        statistic=study.statistic,
        effective_dof=law.effective_dof if np.isfinite(law.effective_dof) else None,
        title=study.title,
        sources=_sources(provenance.sources, facts, space, settings),
        inputs=provenance.inputs,
        warnings=list(provenance.cautions),
        versions=dict(versions()),
        facts=facts,
        checks=provenance.checks,
        chosen=chosen_sites(space, searched, outcomes),
    )
    return with_subject_values(record, study)


def _infer(parts: list[Prepared], settings: Settings, n_jobs: int) -> list[Inference]:
    """Find each part's candidates, test them all as one family, and measure those that pass."""
    searches = []
    for part in parts:
        noise, within = (
            None if each is None else part.space.to_core(each)
            for each in (part.study.noise, part.study.within)
        )
        searches.append(find_candidates(part.stat_map, settings, part.sites, noise, within))
    check_selection(parts, searches, settings)
    resampled = resample_null(parts, searches, settings, n_jobs)
    selections = select(
        searches, join_nulls([search.null for search in searches]), settings, resampled
    )
    return [
        measure(selection, settings, [s for s in selections if s is not selection], part.error_sd)
        for part, selection in zip(parts, selections, strict=True)
    ]


def _choose_law(study: Study, settings: Settings) -> tuple[Study, Law]:
    """Return the law to analyse under, and the study less what that law cannot use."""
    law = study.statistic.law(study.effective_dof)
    law.check(settings)
    if not settings.as_published or study.dof is None:
        return study, law
    study.provenance.cautions.warn(
        "The published procedure is for z maps, so this map is taken as its conversion to z. "
        "On signal that has too small a mean and variance: heights are on the z scale and too "
        "low, regions are too small, and there is no Cohen's d. Leave out as_published to "
        f"allow for the {study.dof:g} degrees of freedom."
    )
    return replace(study, cohens_d_scale=None, r_scale=None, estimate=None, subjects=None), GAUSSIAN


def _sources(
    read: dict[str, str], facts: Facts, space: Space, settings: Settings
) -> dict[str, str]:
    """Return the sources of what was `read`, followed by the analysis's own choices in words."""
    sources = dict(read)
    if facts.smoothness_given:
        sources["smoothness"] = "argument"
    rough = (part for part in space.parts if not facts.of_parts[part.kind]["interpolated"])
    if places := " and ".join(part.site_centres for part in rough):
        sources["peak positions"] = f"{places}, as the noise is rough"
    if settings.method != "standard":
        sources.setdefault("added noise", "a Gaussian kernel of the given smoothness")
    if facts.roi_size:
        sources["search region"] = f"argument ({facts.roi_size:,} {space.sites} of the mask)"
    sources["effect"] = "empirical Bayes on the map" + (
        ", with a moderated variance" if facts.effect_method == "moderated" else ""
    )
    return sources


@cache
def versions() -> dict[str, str]:
    """Return the versions of nipeak and the packages that its numbers depend on."""
    packages = ("numpy", "scipy", "pandas", "nibabel", "nilearn")
    return {"nipeak": __version__} | {name: version(name) for name in packages}
