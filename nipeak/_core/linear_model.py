"""A linear model fitted to volumes as they stream past, keeping none of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .arrays import Bools, Floats
from .domains.sums import ResidualSums


def column_space(design: Floats) -> Floats:
    """Return an orthonormal basis (rows, rank) of a design, whatever its columns' units."""
    norms = np.linalg.norm(design, axis=0)
    if not norms.any():
        return np.empty((len(design), 0))
    basis, singular, _ = np.linalg.svd(design[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.asarray(basis[:, singular > 1e-9 * singular[0]])


def rank_of(design: Floats) -> int:
    """Return the number of independent columns, whatever their units."""
    return int(column_space(design).shape[1])


def contrast_weights(design: Floats, contrast: Floats) -> Floats:
    """Return the weight of each row in the contrast's least-squares estimate."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    scaled, target = design / norms, contrast / norms
    weights = np.linalg.lstsq(scaled.T, target, rcond=1e-9)[0]
    misfit = np.abs(scaled.T @ weights - target).max()
    if not contrast.any() or misfit > 1e-6 * np.abs(target).max():
        raise InputError(
            f"The contrast {contrast.tolist()} cannot be estimated: it is zero, or the design's "
            "columns are collinear in what it compares. Drop a redundant column or change the "
            "contrast."
        )
    return np.asarray(weights)


def independent_rows(contrast: Floats) -> Floats:
    """Return the rows of an F contrast that those before them do not imply."""
    ranks = [rank_of(contrast[: count + 1].T) for count in range(len(contrast))]
    return contrast[np.diff(ranks, prepend=0) > 0]


@dataclass(frozen=True)
class Fit:
    """The residuals' sums, the voxels where they vary, and the projections (rank, ...)."""

    sums: ResidualSums
    valid: Bools
    projections: Floats
    mean_share: float
    kurtosis: float


def fit_stream(
    volumes: Iterable[Floats], mask: Bools, basis: Floats, multipliers: Floats, sums: ResidualSums
) -> Fit:
    """Regress an orthonormal `basis` (rows, rank) out of `volumes`, in one pass that fills `sums`.

    A voxel that is not finite in some volume is left out. Two diagnostics are means
    over voxels: `mean_share`, the share of the raw sum of squares that is due to the
    mean, and `kurtosis`, that of the volumes about their mean.
    """
    valid = mask.copy()
    sites = np.flatnonzero(mask)
    projections, powers = np.zeros((basis.shape[1], *mask.shape)), np.zeros((3, len(sites)))
    for volume, row, multiplier in zip(volumes, basis, multipliers, strict=True):
        valid &= np.isfinite(volume)
        volume = np.where(valid, volume, 0.0)
        sums.add(volume, multiplier)
        inside = volume.take(sites)
        square = inside * inside
        powers[0] += inside
        powers[1] += square * inside
        powers[2] += square * square
        for projection, weight in zip(projections, row, strict=True):
            projection += weight * volume
    raw = sums.squares.copy()
    for projection, multiplier in zip(projections, multipliers @ basis, strict=True):
        sums.add(projection, multiplier, remove=True)
    valid &= sums.squares > 1e-12 * raw
    if not valid.any():
        raise InputError(
            "No voxel of the mask is finite in every volume and varies between them. "
            "Check that the volumes differ, and that they cover the mask."
        )
    n = len(basis)
    (mean, third, fourth), second = powers[:, valid[mask]] / n, raw[valid] / n
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    kurtosis = np.mean(central / np.maximum(second - mean**2, 1e-6 * second) ** 2)
    return Fit(sums, valid, projections, float(np.mean(mean**2 / second)), float(kurtosis))


def residual_kurtosis(volumes: Iterable[Floats], basis: Floats, fit: Fit) -> float:
    """Return the mean kurtosis of the residuals, from a second pass over fitted volumes."""
    projections = fit.projections[:, fit.valid]
    fourth = np.zeros(projections.shape[1])
    for volume, row in zip(volumes, basis, strict=True):
        fourth += np.square(np.square(volume[fit.valid] - row @ projections))
    return float(len(basis) * np.mean(fourth / fit.sums.squares[fit.valid] ** 2))
