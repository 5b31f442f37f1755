"""The subject maps of a group: how they are read, and what one pass shows about each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.arrays import Bools, Floats, Ints
from .._errors import Cautions, InputError
from .._io.checks.group_images import not_subjects
from .._io.checks.plausibility import low_coverage, outlying, repeated_rows
from .._io.checks.repairs import find_blocks
from .._io.formats.files import array_checksum
from .._io.maps.base import Series
from .residuals import spread_voxels

# Each subject is remembered at this many voxels, to be compared with the others.
_SAMPLE = 1024
_MOST_NAMED = 5


class SubjectMaps:
    """A series of maps, as the model sees them.

    Attributes
    ----------
    start : the first map's voxels with data, which hold the final mask.
    first_values : that map's values less the null value, also outside the mask.
    """

    def __init__(
        self,
        series: Series,
        names: list[str],
        within: Bools | None,
        null_value: float,
        cautions: Cautions,
    ) -> None:
        self.names, self._series, self._within = names, series, within
        self._null, self._cautions = null_value, cautions
        first = series.first.read(0)
        self.start = series.first.has_data(first, within)
        if not self.start.any():
            raise InputError(
                f"The first subject map ({self.names[0]}) has no data in the mask. Check that "
                "they are in the same space."
            )
        self.first_values = first[np.isfinite(first) & (first != 0)] - null_value
        self._blocks = find_blocks(first, self.start, series.first.label, cautions)
        self._voxels = spread_voxels(self.start, _SAMPLE)
        self._samples = np.empty((series.count, len(self._voxels[0])))
        self._covered = np.zeros(series.count, int)
        self._fingerprints = [""] * series.count
        # At each voxel, how many maps lack data, and the last that does.
        self._lacking = np.zeros_like(first, np.min_scalar_type(series.count))
        self._last_lacking = np.zeros_like(self._lacking)

    def volumes(self) -> Iterator[Floats]:
        """Yield each map as it is fitted."""
        for volume in self._series.volumes():
            data = self._series.first.has_data(volume, self._within) if self._blocks else None
            yield self._prepare(volume, data)

    def survey(self) -> Iterator[Floats]:
        """Yield each map with NaN where it has no data, and take note of it."""
        for index, volume in enumerate(self._series.volumes()):
            data = self._series.first.has_data(volume, self._within)
            self._covered[index] = np.count_nonzero(data)
            if not self._covered[index]:
                raise InputError(
                    f"Subject map number {index + 1} has no data in the mask. Mend "
                    f"{self.names[index]} or leave it out."
                )
            self._fingerprints[index] = _fingerprint(volume)
            volume = self._prepare(volume, data)
            self._lacking += ~data
            np.copyto(self._last_lacking, index, where=~data)
            self._samples[index] = volume[self._voxels]
            yield np.where(data, volume, np.nan)

    def _prepare(self, volume: Floats, data: Bools | None) -> Floats:
        if self._blocks and data is not None:
            volume = self._blocks.smooth(volume, data)
        return volume - self._null if self._null else volume

    def sample(self, mask: Bools) -> Floats:
        """After `survey`, return every map's values at sites spread through the final mask."""
        return self._samples[:, mask[self._voxels]]

    def review(self, mask: Bools, basis: Floats, cells: Ints) -> list[dict[str, Any]]:
        """After `survey`, warn of maps that do not belong, and return `checks["subjects"]`.

        A map is outlying or not among those that share its label in `cells`.
        """
        n = len(self.names)
        lost = np.bincount(self._last_lacking[self._lacking == 1], minlength=n)
        self._check_coverage(lost, int(np.count_nonzero(mask)))

        samples = self.sample(mask)
        self._check_origins(samples)
        squares = np.sum((samples - basis @ (basis.T @ samples)) ** 2, axis=1)
        freedom = 1 - np.sum(basis**2, axis=1)
        odd, free = np.zeros(n, bool), freedom > 1e-6
        if samples.shape[1] >= 20:
            for cell in np.unique(cells[free]):
                own = free & (cells == cell)
                odd[own] = outlying(squares[own] / freedom[own])
            self._check_repeats(samples)
        shares = squares / (squares.sum() or 1.0)
        return [
            {"name": name, "voxels_lost": int(k), "residual_share": float(s), "outlying": bool(o)}
            | {"fingerprint": f}
            for name, k, s, o, f in zip(
                self.names, lost, shares, odd, self._fingerprints, strict=True
            )
        ]

    def _check_coverage(self, lost: Ints, kept: int) -> None:
        usual = np.median(self._covered)
        constant = np.count_nonzero(self._lacking == 0) - kept  # so, background
        offered = int(usual - constant if self._within is None else np.count_nonzero(self._within))
        blamed = low_coverage(lost, self._covered, kept)
        if not blamed.any() and kept >= offered / 2:
            return
        worst, sites = np.lexsort((self._covered, -lost)), self._series.first.sites
        named = [
            f"{self.names[i]} alone costs {lost[i]:,} {sites} ({lost[i] / (kept + lost[i]):.0%})"
            if lost[i] >= (usual - self._covered[i]) / 2
            else f"{self.names[i]} has {usual - self._covered[i]:,.0f} fewer than most maps"
            for i in worst
            if blamed[i] or (lost[i] > 0.02 * kept and not blamed.any())
        ]
        self._cautions.warn(
            f"Only {kept:,} of {max(offered, kept + lost.max()):,} {sites} hold data in every "
            f"subject map{': ' if named else ''}{listing(named)}. Check for a map that is "
            "thresholded, cropped or misregistered."
        )

    def _check_origins(self, samples: Floats) -> None:
        if found := not_subjects(samples, self.names):
            named = [f"{self.names[i]} {what}" for i, what in sorted(found.items())]
            self._cautions.warn(
                f"Some images do not seem to be a subject's: {listing(named)}. They were fitted as "
                "subjects, which spoils every statistic. Check the list or wildcard of maps."
            )

    def _check_repeats(self, samples: Floats) -> None:
        if pairs := repeated_rows(samples):
            names = [(self.names[i], self.names[j]) for i, j in pairs]
            named = [f"{a} is listed again" if a == b else f"{b} repeats {a}" for a, b in names]
            self._cautions.warn(
                f"Some subject maps are identical: {listing(named)}. A subject given twice "
                "inflates the degrees of freedom and every statistic. Give each one once."
            )


def _fingerprint(volume: Floats) -> str:
    """Return a digest of a sample of a map, by which it is known again in any file or mask.

    It is empty if the sample has too few values to tell maps apart.
    """
    values = volume.flat[:: volume.size // (8 * _SAMPLE) | 1].astype(np.float32)
    values = values[np.isfinite(values) & (values != 0)]
    return array_checksum(values)[:16] if len(np.unique(values)) >= 8 else ""


def listing(items: list[str]) -> str:
    """Join the first few items, and count the rest."""
    rest = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")
