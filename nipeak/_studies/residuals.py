"""Learn the smoothness and the tails, and draw the added noise, in one pass over residuals."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._core.arrays import Bools, Floats, Ints
from .._core.linear_model import Fit, column_space, fit_stream
from .._core.seeds import added_noise_generator
from .._errors import InputError
from .._io.checks.plausibility import holds_mean
from .._io.maps.base import Series
from .._options import Settings
from .._spaces.base import Space
from .._spaces.choice import space_of
from .._spaces.smoothness import Smoothness
from .study import FEWEST_DOF, Study

# An excess kurtosis below the first is within chance in a small mask, and costs little coverage.
# From the second on it counts in full. It is phased in between them, so that no result jumps.
_HEAVY_TAILS = 0.2, 0.3
# Users are warned when the excess kurtosis over the df passes this. A t of 5 then has a sixth
# more variance than it would with normal tails.
_COSTLY_TAILS = 0.025


class Residuals(NamedTuple):
    """A stream of image-shaped volumes, and a design still to be regressed out."""

    volumes: Iterable[Floats]
    length: int
    source: str
    leftover: Floats | None = None


def multipliers(settings: Settings | None, count: int) -> Floats:
    """Return each residual volume's weight in the added noise; zeros if none is added."""
    if settings is None or settings.method == "standard":
        return np.zeros(count)
    return added_noise_generator(settings.random_state).standard_normal(count)


def summarize(
    residuals: Residuals, space: Space, dof: float | None, settings: Settings | None
) -> tuple[Fit, float]:
    """Return the residuals' sums on `space`, and their degrees of freedom."""
    count = residuals.length
    basis = np.empty((count, 0)) if residuals.leftover is None else column_space(residuals.leftover)
    if len(basis) != count or count - basis.shape[1] < 4:
        raise InputError(
            f"The residuals have {count} volume(s): too few, or not one for each row of the "
            "design. Give the model's whole 4D residual series, of at least 4 volumes."
        )
    censored: list[int] = []
    volumes = _zero_censored(map(space.to_core, residuals.volumes), space.mask, censored)
    fit = fit_stream(
        volumes, space.mask, basis, multipliers(settings, count), space.residual_sums()
    )
    if censored:  # they add nothing to the sums, and must not count in the means
        kept = 1 - len(censored) / count
        fit = replace(fit, mean_share=fit.mean_share / kept, kurtosis=fit.kurtosis * kept)
        count -= len(censored)
        if count < 4:
            raise InputError(
                f"Only {count} residual volume(s) are not blank, which is too few. Give the "
                "model's whole 4D residual series."
            )
    if residuals.leftover is None and holds_mean(fit.mean_share, count):
        raise InputError(
            f"The residuals still hold the mean image: it makes up {fit.mean_share:.0%} of their "
            "sum of squares. Give the model's residuals, not its data; for subject maps use "
            "infer_peaks_group."
        )
    if residuals.leftover is not None:  # the kurtosis was of the data before the design's fit
        fit = replace(fit, kurtosis=0.0)
    available = count - (basis.shape[1] or int(fit.mean_share < 0.1 / count))
    return fit, min(dof or np.inf, available)


def _zero_censored(volumes: Iterable[Floats], mask: Bools, censored: list[int]) -> Iterator[Floats]:
    """Yield `volumes`, and list in `censored` the blank ones that AFNI writes for dropped scans."""
    for index, volume in enumerate(volumes):
        inside = volume[mask]
        if not np.fmax.reduce(inside) > np.fmin.reduce(inside):
            censored.append(index)
            volume = np.zeros_like(volume)
        yield volume


def dof_of(series: Series, mask: Bools) -> float:
    """Return a least-squares fit's degrees of freedom: the rank of its residuals."""
    voxels = spread_voxels(mask, 2048)
    if 2 * series.count > len(voxels[0]):  # too few voxels to show the rank
        return series.count - 1.0
    sample = np.nan_to_num([volume[voxels] for volume in series.volumes()], posinf=0, neginf=0)
    singular = np.linalg.svd(sample, compute_uv=False)
    return float(min(int(np.sum(singular > 0.01 * np.median(singular))), series.count - 1))


def spread_voxels(mask: Bools, count: int) -> tuple[Ints, ...]:
    """Return the indices of up to `count` voxels, spread evenly through `mask`."""
    flat = np.flatnonzero(mask)
    chosen = np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)
    return np.unravel_index(flat[chosen], mask.shape)


def smoothness_of(
    series: Series, within: Bools | None, dof: float | None, *, local: bool
) -> Smoothness:
    """Return the smoothness of a residual series that belongs to no study."""
    # The first few volumes that are not blank show where the background is.
    varied = (v for v in series.volumes() if np.fmax.reduce(v, None) > np.fmin.reduce(v, None))
    low = high = np.full(series.first.shape, np.nan)
    for volume in islice(varied, 12):
        low, high = np.fmin(low, volume), np.fmax(high, volume)
    mask = series.first.has_data(high - low, within)
    if not mask.any():
        raise InputError(
            "The residuals do not vary anywhere in the mask, or are too few. Give the model's "
            "whole 4D residual series."
        )
    space = space_of(series.first.geometry, mask)
    fit, dof = summarize(Residuals(series.volumes(), series.count, ""), space, dof, None)
    return space.estimate_smoothness(fit.sums, fit.valid, dof, local=local)


def needs_residuals(study: Study, settings: Settings, *, at_hand: bool) -> bool:
    """Whether to read residuals: for the smoothness, the added noise or a t map's tails.

    The tails alone are no reason to look for residuals that are not `at_hand`.
    """
    for_tails = at_hand and study.dof is not None
    return study.smoothness is None or settings.method != "standard" or for_tails


def use_residuals(study: Study, residuals: Residuals, settings: Settings) -> None:
    """Complete `study` from its residuals."""
    if needs_residuals(study, settings, at_hand=True):
        space = study.space()
        fit, dof = summarize(residuals, space, study.dof, settings)
        _drop_uncovered(study, space.to_image(fit.valid), space.sites)
        use_fit(study, fit, space, dof, residuals.source, settings)


def use_fit(
    study: Study,
    fit: Fit,
    space: Space,
    dof: float,
    source: str,
    settings: Settings,
    outliers: str = "",
) -> None:
    """Set the effective df, the smoothness unless it was given, and the added noise.

    `outliers` is a sentence that names outlying subjects, for the warning on heavy tails.
    """
    tails = _allow_for_tails(study, fit.kurtosis * (dof + 2) / dof - 3)
    if tails or outliers:
        study.provenance.cautions.warn(tails + (outliers or "Look for outlying subjects or scans."))
    if study.smoothness is None:
        study.smoothness = space.estimate_smoothness(fit.sums, fit.valid, dof, local=True)
        study.provenance.sources["smoothness"] = f"estimated locally from {source}"
    if settings.method != "standard":
        study.noise = space.to_image(fit.sums.noise(fit.valid))
        study.provenance.sources["added noise"] = f"random combination of {source}"


def _allow_for_tails(study: Study, excess_kurtosis: float) -> str:
    """Lower the df to match the variance estimate's own variance, (2 + excess) / df.

    Return what users should be told of it.
    """
    counted = excess_kurtosis * float(np.interp(excess_kurtosis, _HEAVY_TAILS, (0, 1)))
    if study.dof is None or not counted > 0:
        return ""
    study.effective_dof = max(study.dof / (1 + counted / 2), FEWEST_DOF)
    found = f"excess kurtosis {excess_kurtosis:.1f}"
    study.provenance.sources["effective dof"] = f"the residuals' {found}"
    if excess_kurtosis > max(0.5, _COSTLY_TAILS * study.dof):
        return (
            f"The residuals have heavy tails ({found}), so the variance estimate is as noisy as "
            f"one with {study.effective_dof:.0f} degrees of freedom, not {study.dof:g}. Intervals "
            "and regions are wider to allow for that. "
        )
    return ""


def _drop_uncovered(study: Study, covered: Bools, sites: str) -> None:
    lost, total = np.count_nonzero(study.mask & ~covered), np.count_nonzero(study.mask)
    if lost > total / 2:
        raise InputError(
            f"The residuals are missing or constant at {lost} of the mask's {total} {sites}. "
            "Give the residuals of this map's own model, or a mask that they cover."
        )
    if lost:
        study.provenance.cautions.warn(
            f"{lost} of the {sites} were left out because their residuals are missing or constant."
        )
    study.mask = study.mask & covered
