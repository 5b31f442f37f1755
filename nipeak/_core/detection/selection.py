"""Choose which candidate peaks are reported: by height, by cluster, or by another tool's voxels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._options import Settings
from ..arrays import Bools, Floats, Ints
from .clusters import label_pieces, random_field_tail
from .null_model import NullModel, benjamini_hochberg
from .resampling import Tally
from .search import Search


@dataclass(frozen=True)
class Selection:
    """Which of a search's candidates are reported, and why.

    Attributes
    ----------
    search : the search, with any candidates that the selection added.
    null : the law, without signal, of all the searches that were tested together.
    selected : the indices of the reported candidates.
    threshold : the z above which the map is reported.
    truncation : for each reported peak, the height below which it would not have been.
    pieces : labels the connected sets of sites whose peaks are reported, and is -1 elsewhere;
        None if a test of height chose the peaks.
    peak_p, cluster_p : the p-values of each candidate and of each cluster, by their columns' names.
    """

    search: Search
    null: NullModel
    selected: Ints
    threshold: float
    truncation: Floats
    pieces: Ints | None
    peak_p: dict[str, Floats]
    cluster_p: dict[str, Floats]

    @property
    def chosen(self) -> Bools | None:
        """The sites of all the pieces."""
        return None if self.pieces is None else self.pieces >= 0


def select(
    searches: Sequence[Search], null: NullModel, settings: Settings, resampled: Tally | None = None
) -> list[Selection]:
    """Step 2: test one or more searches as one family, whose law is `null`.

    Family-wise and cluster p-values come from the `resampled` null maps if there are any.
    """
    cluster_p = _cluster_p_values(searches, resampled)
    pieces = [_chosen_pieces(*each, settings) for each in zip(searches, cluster_p, strict=True)]
    searches = [
        search if labels is None else search.with_top_of_each(labels)
        for search, labels in zip(searches, pieces, strict=True)
    ]
    peak_p = _peak_p_values(searches, null, resampled)
    threshold = _threshold(searches, pieces, null, settings, resampled)

    selections = []
    for search, labels, *p_values in zip(searches, pieces, peak_p, cluster_p, strict=True):
        height = search.candidates.height
        truncation = np.full(len(height), max(threshold, settings.pre_threshold))
        if resampled and settings.height_control == "fwer":
            # The test is of the peak's highest site, which lies a little below the peak.
            drop = height - search.stat_map.highest_sites(search.candidates)[1]
            lowest = resampled.threshold(settings.alpha) + drop
            truncation = np.maximum(lowest, settings.pre_threshold)
        passed = height > truncation
        if labels is not None:
            # The top of a piece can be below the pre-threshold, which then did not select it.
            truncation = np.where(passed, truncation, np.minimum(threshold, height))
            passed = search.piece_of_each(labels) >= 0
        selected = np.flatnonzero(passed)
        selections.append(
            Selection(search, null, selected, threshold, truncation[selected], labels, *p_values)
        )
    return selections


def _chosen_pieces(search: Search, cluster_p: dict[str, Floats], settings: Settings) -> Ints | None:
    """Label the connected pieces whose peaks are reported; None if height is to choose them."""
    if search.within is not None:
        within, z = search.within & search.sites, search.stat_map.z
        sides = [within & (sign * z > 0) for sign in search.null.signs]
        return label_pieces(search.stat_map, sides, settings.connectivity)
    if settings.cluster_control is None:
        return None
    labels = search.clusters.labels
    significant = cluster_p[f"cluster_p_{settings.cluster_control}"] <= settings.alpha
    return np.where(np.append(significant, False)[labels] & search.sites, labels, -1)


def _threshold(
    searches: Sequence[Search],
    pieces: Sequence[Ints | None],
    null: NullModel,
    settings: Settings,
    resampled: Tally | None,
) -> float:
    """Return the height threshold. That of another tool's voxels is the lowest of them."""
    if settings.height_control == "fwer" and resampled:
        return max(resampled.threshold(settings.alpha), settings.pre_threshold)
    if settings.height_control:
        heights = np.concatenate([search.candidates.height for search in searches])
        return settings.threshold or null.threshold(
            settings.height_control, settings.alpha, heights
        )
    given = [
        np.abs(search.stat_map.z[labels >= 0]).min() * (1 - 1e-6)  # so that rounding keeps it
        for search, labels in zip(searches, pieces, strict=True)
        if search.within is not None and labels is not None and labels.max() >= 0
    ]
    return settings.threshold or float(min(given, default=settings.pre_threshold))


def _peak_p_values(
    searches: Sequence[Search], null: NullModel, resampled: Tally | None
) -> list[dict[str, Floats]]:
    heights = [search.candidates.height for search in searches]
    z = np.concatenate(heights)
    p_peak, p_fwer = np.exp(null.log_p_peak(z)), null.p_fwer(z)
    if resampled:
        on_sites = [search.stat_map.highest_sites(search.candidates)[1] for search in searches]
        p_fwer = resampled.peak_p_fwer(np.concatenate(on_sites))
    return _for_each(heights, p_peak=p_peak, p_fdr=benjamini_hochberg(p_peak), p_fwer=p_fwer)


def _cluster_p_values(
    searches: Sequence[Search], resampled: Tally | None
) -> list[dict[str, Floats]]:
    """Return each cluster's FWE p-value, and its topological FDR (Chumbley and Friston, 2009)."""
    extents = [search.clusters.extent for search in searches]
    extent = np.concatenate(extents)
    if resampled:
        tail, p_fwer = resampled.cluster_tail(), resampled.cluster_p_fwer(extent)
    else:
        laws = [random_field_tail(search.clusters.extent, search.null) for search in searches]
        tail = np.concatenate([tail for tail, _ in laws])
        p_fwer = -np.expm1(-sum(count for _, count in laws) * tail)
    tested, p_fdr = (extent > 0) & ~np.isnan(tail), np.full(len(extent), np.nan)
    p_fdr[tested] = benjamini_hochberg(tail[tested])
    return _for_each(extents, cluster_p_fwer=np.where(tested, p_fwer, np.nan), cluster_p_fdr=p_fdr)


def _for_each(parts: Sequence[Floats], **columns: Floats) -> list[dict[str, Floats]]:
    """Cut columns that run over all the searches into lengths like those of `parts`."""
    ends = np.cumsum([len(part) for part in parts])
    return [
        {name: column[end - len(part) : end] for name, column in columns.items()}
        for part, end in zip(parts, ends, strict=True)
    ]
