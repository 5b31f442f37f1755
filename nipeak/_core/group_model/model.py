"""Choose a group's error, and find its degrees of freedom, from a sample of the sites."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from ..._errors import InputError
from ..arrays import Floats, Ints
from ..linear_model import column_space
from .errors import Error, pooled, sandwich
from .pooling import harm_of_pooling, slope_kurtosis
from .repeats import Summaries
from .sign_flips import SignFlips

Variance = Literal["auto", "pooled", "unequal"]

_SMALLEST_CELL = 3
_REWEIGHTINGS = 3
# Matching the kurtosis alone left a family-wise error rate of 0.07 for a log-normal covariate.
_KURTOSIS_MARGIN = 2.0
# No subject counts for more than ten typical ones, as a map of almost no noise would.
_LEAST_VARIANCE = 0.1


@dataclass(frozen=True)
class GroupModel:
    """How a group's maps become a t or F map.

    Attributes
    ----------
    tested : an orthonormal basis (rows, rank) of the contrast's weights.
    is_pooled, is_weighted : whether the rows share one variance, and whether that is after each
        subject's were divided by their SD over the mask.
    reason : why plain pooling was not used, in words, if that was not simply asked for.
    degrees : the numerator's and the denominator's. A field has one law, so each is the harmonic
        mean of the sites' own. That is close to the lowest where they differ over the brain.
    inflation : the contrast's variance over what pooling would make it, averaged over the sites.
    """

    error: Error
    tested: Floats
    is_pooled: bool
    degrees: tuple[float, float]
    is_weighted: bool = False
    reason: str | None = None
    inflation: float = 1.0

    @property
    def summaries(self) -> Summaries:
        """The rows that are fitted."""
        return self.error.summaries

    @property
    def n_subjects(self) -> int:
        """The number of independent units."""
        return len(self.summaries.maps)

    @property
    def is_least_squares(self) -> bool:
        """Whether this is ordinary least squares on one row for each subject."""
        return self.is_pooled and not self.is_weighted and len(self.tested) == self.n_subjects

    def scores(self, rows: Iterable[Floats], projections: Floats) -> Iterator[Floats]:
        """Yield each subject's scores, given the rows and their projections on the basis."""
        rows, basis = iter(rows), self.summaries.basis
        for own in self.summaries.rows:
            residuals = np.array(list(islice(rows, own.stop - own.start)))
            residuals -= np.tensordot(basis[own], projections, axes=1)
            yield from np.tensordot(self.error.loadings[own].T, residuals, axes=1)
        for _ in rows:  # let the reader finish
            pass

    def sign_flips(self, data: Floats) -> SignFlips:
        """Return the source of null maps for the (maps, sites) data, at any set of sites."""
        rows, basis = self.summaries.of(np.asarray(data, float)), self.summaries.basis
        rows -= basis @ (basis.T @ rows) - self.tested @ (self.tested.T @ rows)
        return SignFlips(self.error, self.tested, rows, is_pooled=self.is_pooled)


def choose_model(
    summaries: Summaries, cells: Ints, sample: Floats, variance: Variance
) -> GroupModel:
    """Return the model, given the subjects' `cells` and the (maps, sites) data at some sites."""
    residuals, cells = summaries.residuals(sample), _without_small_cells(cells)
    if not summaries.alike:
        reason = "the contrast does not use every subject's maps in the same way"
        return _robust(summaries, cells, residuals, reason)

    plain, harm, is_slope = _pooled(summaries, residuals), None, not cells.any()
    if variance == "auto" and not _rests_on_one_subject(summaries, plain.tested):
        harm = harm_of_pooling(plain.error, plain.tested, cells, residuals, plain.degrees)
        if not harm and is_slope and slope_kurtosis(plain.error, plain.tested, residuals):
            harm = "a few subjects decide the slope, and the residuals have heavy tails"
    if variance != "unequal" and harm is None:
        return plain

    # For a slope the sandwich keeps a third of the df or far fewer, and even a correlation of 0.99
    # may then fail to pass. Weights keep most of them, and serve unless variances differ by place.
    if harm and is_slope:
        model = _weighted(summaries, sample, harm)
        own = model.summaries.residuals(sample)
        if not harm_of_pooling(model.error, model.tested, cells, own, model.degrees):
            return _with_inflation(model, plain, sample)
    return _with_inflation(_robust(summaries, cells, residuals, harm), plain, sample)


def _tested(summaries: Summaries) -> Floats:
    tested = column_space(summaries.weights.T)
    if tested.shape[1] == 1:  # t has the contrast's sign
        tested = tested * np.sign(np.sum(summaries.weights[:1] @ tested))
    return tested


def _pooled(summaries: Summaries, residuals: Floats) -> GroupModel:
    tested, (rows, columns) = _tested(summaries), summaries.basis.shape
    error = pooled(summaries, tested.shape[1])
    degrees: tuple[float, float] = (tested.shape[1], float(rows - columns))
    if rows > len(summaries.maps):
        degrees = _mean_degrees(error, residuals)
    return GroupModel(error, tested, True, degrees)


def _robust(summaries: Summaries, cells: Ints, residuals: Floats, reason: str | None) -> GroupModel:
    tested = _tested(summaries)
    if _rests_on_one_subject(summaries, tested):
        raise InputError(
            "The contrast rests on a single subject, as a group of one does, whose variance cannot "
            "be estimated. Give one map for each subject and variance='pooled' (--variance "
            "pooled), or leave that subject out."
        )
    error = sandwich(summaries, tested, cells)
    return GroupModel(error, tested, False, _mean_degrees(error, residuals), reason=reason)


def _weighted(summaries: Summaries, sample: Floats, reason: str) -> GroupModel:
    """Return weighted least squares, with fewer df if the slope's t still has heavy tails."""
    rows = summaries.weighted(_subject_variances(summaries, sample))
    residuals = rows.residuals(sample)
    model = _pooled(rows, residuals)
    numerator, dof = model.degrees
    if (kurtosis := slope_kurtosis(model.error, model.tested, residuals)) and dof > 4:
        # Student's t has an excess kurtosis of 6 / (df - 4).
        dof = round(4 + 6 / (6 / (dof - 4) + _KURTOSIS_MARGIN * kurtosis), 1)
    return replace(model, degrees=(numerator, dof), is_weighted=True, reason=reason)


def _subject_variances(summaries: Summaries, sample: Floats) -> Floats:
    """Return each subject's variance relative to the others', over all the sites.

    A noisy subject spoils the others' residuals through the fit, so the estimate is iterated.
    """
    variances: Floats = np.ones(len(summaries.maps))
    for _ in range(_REWEIGHTINGS):
        rows = summaries.weighted(variances)
        squares = rows.residuals(sample) ** 2
        found = np.bincount(rows.owner, np.mean(squares / squares.mean(axis=0), axis=1))
        expected = np.bincount(rows.owner, 1 - np.sum(rows.basis**2, axis=1))
        variances = variances * np.where(expected > 1e-6, found / np.maximum(expected, 1e-6), 1)
        variances = np.maximum(variances / np.median(variances), _LEAST_VARIANCE)
    return variances


def _with_inflation(model: GroupModel, plain: GroupModel, sample: Floats) -> GroupModel:
    def variance(each: GroupModel) -> Floats:
        rows, basis = each.summaries.of(sample), each.summaries.basis
        scores = each.error.scores(rows - basis @ (basis.T @ rows))
        return np.asarray(np.sum(scores**2, axis=(0, 1)) * np.sum(each.summaries.weights**2))

    own, common = variance(model), variance(plain)
    return replace(model, inflation=float(np.mean(own[common > 0] / common[common > 0])))


def _without_small_cells(cells: Ints) -> Ints:
    """Put cells too small to show a variance with the smallest of the others."""
    sizes = np.bincount(cells)
    host = np.argmin(np.where(sizes >= _SMALLEST_CELL, sizes, np.inf))
    return np.unique(np.where(sizes[cells] >= _SMALLEST_CELL, cells, host), return_inverse=True)[1]


def _rests_on_one_subject(summaries: Summaries, tested: Floats) -> bool:
    """Whether the model fits exactly something of one subject's that the contrast uses."""
    for rows in summaries.rows:
        leverage, axes = np.linalg.eigh(summaries.basis[rows] @ summaries.basis[rows].T)
        if np.any(np.abs(axes[:, leverage > 1 - 1e-8].T @ tested[rows]) > 1e-6):
            return True
    return False


def _mean_degrees(error: Error, residuals: Floats) -> tuple[float, float]:
    with np.errstate(invalid="ignore", divide="ignore"):  # a site's scores may all be zero
        numerator, denominator = (1 / np.nanmean(1 / each) for each in error.degrees(residuals))
    return round(float(numerator), 2), round(float(denominator), 1)
