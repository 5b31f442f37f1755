"""What a result keeps of its group: its size, its kind, and the scales of d and r."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Floats, Ints
from ..linear_model import column_space
from .design import GroupDesign
from .repeats import Summaries

GroupKind = Literal["one sample", "two groups", "covariate", "other"]


@dataclass(frozen=True)
class Group:
    """The subjects behind a map.

    Attributes
    ----------
    n_subjects, n_maps : the independent units, and their maps.
    group_sizes : the subjects of the one sample, or of the two groups that are compared. It is
        empty for the other kinds.
    kind : what the contrast is to the subjects. A paired difference is "one sample".
    variance : "pooled" or "unequal"; None if another package fitted the model.
    d_scale : Cohen's d per unit of noncentrality, if the contrast is a mean or a difference.
    r_scale : for a t contrast. With x this times the noncentrality, r is x / sqrt(1 + x**2).
    weighted : whether unequal variances were met by weighting the subjects, and not by a sandwich.
    within_subjects : whether the contrast compares maps of the same subjects.
    epsilon : an F test's numerator df over its rank, below one if sphericity fails.
    formula, contrast : as the user wrote them, if they were text.
    """

    n_subjects: int
    n_maps: int
    group_sizes: tuple[int, ...]
    kind: GroupKind
    variance: Literal["pooled", "unequal"] | None = None
    d_scale: float | None = None
    r_scale: float | None = None
    within_subjects: bool = False
    epsilon: float = 1.0
    formula: str | None = None
    contrast: str | None = None
    weighted: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "group_sizes", tuple(self.group_sizes))  # JSON makes it a list


def group_of_sizes(sizes: tuple[int, ...], dof: float | None) -> Group:
    """Return one sample or two groups of these sizes. Fewer `dof` than usual mean covariates."""
    n = sum(sizes)
    # Welch's df are fractional, and do not count what was fitted.
    residual_dof = dof if dof and dof % 1 == 0 and dof < n else n - len(sizes)
    kind: GroupKind = "one sample" if len(sizes) == 1 else "two groups"
    d_scale = float(np.sqrt(sum(1 / size for size in sizes)))
    return Group(n, n, sizes, kind, d_scale=d_scale, r_scale=float((residual_dof + 1) ** -0.5))


def describe_group(design: GroupDesign, summaries: Summaries, inflation: float = 1.0) -> Group:
    """Return the group of a design, which was fitted to these summaries.

    `inflation` turns the contrast's own standard error back into the pooled SD, of which d and r
    speak.
    """
    n, n_maps = len(summaries.maps), len(summaries.order)
    within = all(np.allclose(recipe.sum(axis=1), 0) for recipe in summaries.recipes)
    if len(summaries.weights) > 1:
        return Group(n, n_maps, (), "other", within_subjects=within)

    weights, basis = _by_subject(design, summaries, within)
    kind, sizes, d_scale = _comparison(weights, basis, design.partitions(summaries.maps))
    d_scale = d_scale and d_scale * inflation**0.5
    if d_scale and within and kind == "one sample":
        d_scale *= 2**0.5  # the residual SD of a paired design is its differences' over this

    fitted = basis.shape[1] if summaries.alike else 1 + (kind != "one sample")
    r_scale = float(np.sqrt(inflation / (n - fitted + 1)))
    return Group(n, n_maps, sizes, kind, None, d_scale, r_scale, within)


def _comparison(
    weights: Floats, basis: Floats, partitions: Iterable[Ints]
) -> tuple[GroupKind, tuple[int, ...], float | None]:
    """Return the kind of a contrast of the subjects, its groups' sizes, and the scale of d.

    It has a d if, in some partition of the subjects, it is one group's mean or two groups'
    difference. A slope on a covariate weights the subjects but no group as a whole.
    """
    kind: GroupKind = "covariate" if basis.size else "other"
    for labels in partitions:
        members = np.eye(labels.max() + 1)[labels]
        if not np.allclose(basis @ (basis.T @ members), members, atol=1e-6):
            continue  # the model does not fit these groups' means
        totals, sums = weights @ members, np.abs(weights) @ members
        used = np.argsort(-totals)
        used = used[np.abs(totals[used]) > 1e-8 * sums.sum()]
        if len(used) == 1 or (len(used) == 2 and abs(totals.sum()) < 1e-6 * totals.max()):
            d_scale = float(np.linalg.norm(weights) / abs(totals[used[0]]))
            if np.any(np.abs(totals[used]) < sums[used] / 2):  # signs differ, as in an interaction
                return "other", (), d_scale
            counted = np.abs(weights) > 1e-8 * np.abs(weights).max()
            sizes = tuple(int(size) for size in counted @ members[:, used])
            return "one sample" if len(used) == 1 else "two groups", sizes, d_scale
        kind = "other" if len(used) else kind
    return kind, (), None


def _by_subject(design: GroupDesign, summaries: Summaries, within: bool) -> tuple[Floats, Floats]:
    """Return each subject's weight in a t contrast, and a basis of the subjects' design."""
    weights, basis = summaries.weights[0], summaries.basis
    if summaries.alike:
        return weights, basis
    if not within:
        means = np.array([basis[rows].mean(axis=0) for rows in summaries.rows])
        return np.bincount(summaries.owner, weights).astype(float), column_space(means.round(12))
    # With missing sessions, the subjects are one sample if the contrast sees only conditions.
    conditions = np.unique(design.values[:, design.contrast.any(axis=0)], axis=0)
    one_sample = len(conditions) <= max(map(len, summaries.maps))
    sizes = np.sqrt(np.bincount(summaries.owner, weights**2))
    return sizes, column_space(np.full((len(sizes), 1), float(one_sample)))
