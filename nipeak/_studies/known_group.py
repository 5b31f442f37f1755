"""The group behind a map that another package made, from its design or from `n_subjects`."""

from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.group_model.design import GroupDesign
from .._core.group_model.repeats import summarize_repeats
from .._core.group_model.summary import Group, describe_group, group_of_sizes
from .._core.linear_model import rank_of
from .._errors import InputError
from .._io.designs.repeats import repeats_in_columns
from .._io.packages.base import FittedDesign, Found
from .group_sources import use_effect_sizes
from .study import Study

Sizes = tuple[int, ...]


def check_n_subjects(n_subjects: Any) -> Sizes:
    """Return the size of one sample or of each of two groups; nothing for None."""
    if n_subjects is None:
        return ()
    sizes = list(np.ravel(np.array(n_subjects, dtype=object)))
    whole = all(isinstance(n, Real) and float(n).is_integer() and float(n) >= 1 for n in sizes)
    if not whole or len(sizes) not in (1, 2) or sum(sizes) <= len(sizes):
        raise InputError(
            "n_subjects (--n-subjects) must be the number of subjects, or one number for each of "
            f"two groups, but got {n_subjects!r}."
        )
    return tuple(map(int, sizes))


def dof_of_sizes(sizes: Sizes) -> Found[float] | None:
    """Return the degrees of freedom of the plain t test of these groups."""
    source = f"n_subjects less {len(sizes)}, as for a test without covariates"
    return Found(float(sum(sizes) - len(sizes)), source) if sizes else None


def use_group(study: Study, sizes: Sizes, design: FittedDesign | None) -> None:
    """Give `study` its group and the scales of its effect sizes, if either source has them."""
    group, source = group_of_design(design, study.dof), "the design found with the map"
    # A design that agrees with the argument says more, unless its contrast is unknown.
    if sizes and not (group and group.kind != "other" and group.n_subjects == sum(sizes)):
        group, source = group_of_sizes(sizes, study.dof), "argument"
        if study.dof and study.statistic.signed and study.dof > sum(sizes) - 0.5:
            study.provenance.cautions.warn(
                f"The map has {study.dof:g} degrees of freedom, more than {sum(sizes)} subjects "
                "give. If it is a first-level map or n_subjects is wrong, d and r mean nothing."
            )
    if group is None:
        return
    if not study.statistic.signed:
        group = replace(group, kind="other", group_sizes=(), d_scale=None, r_scale=None)
        if group.n_maps == group.n_subjects > (study.dof or np.inf):
            study.cohens_f_scale = group.n_subjects**-0.5
            study.provenance.sources["Cohen's f"] = f"the effect over the root of {group.n_maps}"
    study.provenance.facts.group = group
    study.provenance.sources["subjects"] = f"{group.n_subjects}, from {source}"
    use_effect_sizes(study, group)


def group_of_design(found: FittedDesign | None, map_dof: float | None) -> Group | None:
    """Return the group of a design, if it is one of subjects that can have made the map."""
    if found is None or not found.of_group or not np.isfinite(found.values).all():
        return None
    values, n_maps = found.values, len(found.values)
    dof = n_maps - rank_of(values)
    # More df than the design leaves are those of fixed effects, or of another model.
    if dof < 1 or (map_dof or 0) > dof + 0.5:
        return None
    repeats = repeats_in_columns(values, found.columns)
    subjects = repeats.subjects if repeats else np.arange(n_maps)
    contrast = np.ones((1, 1)) if values.shape[1] == 1 else np.atleast_2d(found.contrast)
    if contrast.shape[1] == values.shape[1] and np.isfinite(contrast).all():
        with suppress(InputError):
            design = GroupDesign(values, contrast, subjects)
            return describe_group(design, summarize_repeats(design))
    r_scale = (min(dof, subjects.max()) + 1) ** -0.5
    return Group(int(subjects.max() + 1), n_maps, (), "other", r_scale=float(r_scale))
