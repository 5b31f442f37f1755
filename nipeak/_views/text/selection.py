"""Words for how the rows were chosen. Every view asks `selection_of` for them."""

from collections.abc import Mapping
from typing import Any

from ..._record import Record
from . import terms
from .numbers import count, number

#: Each error rate's name, and the source of its test unless that depends on the statistic.
_RATES = {
    "pcer": ("per-comparison error rate", ""),
    "fdr": ("false discovery rate", "Benjamini and Hochberg, 1995"),
    "fwer": ("family-wise error rate", "random field theory"),
}


class SelectionWords:
    """The words for peaks that were chosen by their height.

    Attributes
    ----------
    shown : which part of the map the figures colour.
    height : what every row had to pass, in the map's units; None if the rows had no such test.
    is_corrected : whether the test of height allows for the search.
    """

    shown = "past the threshold"

    def __init__(self, record: Record) -> None:
        self.record, self.settings = record, record.settings
        self.height = record.stat_threshold if record.chosen is None else None
        self.is_corrected = record.settings.height_control in ("fdr", "fwer")
        self._stat = f"|{record.stat}|" if record.settings.two_sided else record.stat

    def passed(self) -> str:
        """Say what the rows did to be chosen, after the words "12 peaks" or "No peak"."""
        record, settings = self.record, self.settings
        rate = "fixed in advance"
        if settings.height_control:
            rate = f"{_RATES[settings.height_control][0]} {settings.alpha:g}"
        noisy = "" if settings.method == "standard" else " on the map plus added noise"
        return (
            f"passed the threshold of {self._stat} = {number(record.stat_threshold)}{noisy} "
            f"({rate}, {'not ' * (not self.is_corrected)}corrected for {terms.search(record)})"
        )

    def evidence(self) -> str:
        """Say what it shows that a row was chosen."""
        if self.is_corrected:
            return "Each is evidence of an effect at its place."
        noise = "No error rate is controlled"
        if self.settings.height_control:
            noise = f"{self.settings.alpha * 100:g}% of the candidates that are pure noise pass"
        return (
            f"{noise}. For evidence of an effect at a peak, read its FWE p-value, which allows "
            "for the search."
        )

    def clusters(self) -> str:
        """Say what the clusters are."""
        record, z = self.record, self.settings.pre_threshold
        height = f"z = {z:g}"
        if terms.is_converted(record):
            converted = float(record.statistic.units().to_statistic(z))
            height += f" ({record.stat} = {number(converted)})"
        lower = "the lower threshold of " if z < record.threshold else ""
        return (
            f"Clusters and their sizes are those of the map at {lower}{height}{self._touching()}."
        )

    def methods(self) -> list[str]:
        """Return the sentences of the methods paragraph."""
        record, settings = self.record, self.settings
        control = "a threshold fixed in advance"
        if settings.height_control:
            rate, source = _RATES[settings.height_control]
            source = source or terms.field_words(record).peak_test
            if settings.n_resamples and settings.height_control == "fwer":
                source = f"by sign flips, applied to the peak's highest {record.space.site}"
            control = f"for a {rate} of {settings.alpha:g} ({source})"
        z = "|z|" if settings.two_sided else "z"
        return [
            f"Local {'maxima and minima' if settings.two_sided else 'maxima'} above {z} = "
            f"{settings.pre_threshold:g} were candidates ({len(record.candidates):,}), and "
            f"{len(record.table):,} passed {z} = {record.threshold:.2f}"
            + f" ({self._stat} = {record.stat_threshold:.2f})" * terms.is_converted(record)
            + f", {control}{', which is not corrected for the search' * (not self.is_corrected)}.",
            self._p_values(),
        ]

    def _p_values(self) -> str:
        settings = self.settings
        if not settings.n_resamples:
            return terms.field_words(self.record).p_values
        return (
            "Family-wise p-values of peaks and clusters are from the highest value and the largest "
            f"cluster in {settings.n_resamples:,} null maps, made by random sign flips of each "
            "subject's residuals under the null hypothesis (Nichols and Holmes, 2002; seed "
            f"{settings.random_state})."
        )

    def _touching(self) -> str:
        """Say which voxels are joined. A mesh offers no choice."""
        if self.record.space.kind == "surface":
            return ""
        shared = {6: "a face", 18: "a face or an edge", 26: "a face, an edge or a corner"}
        return f", joining voxels that share {shared[self.settings.connectivity]}"


class _ByCluster(SelectionWords):
    """The words for the peaks of significant clusters."""

    shown = "in the significant clusters"

    def _rate(self) -> str:
        return f"{_RATES[self.settings.cluster_control or ''][0]} of {self.settings.alpha:g}"

    def passed(self) -> str:
        return (
            f"passed the test of cluster extent (clusters formed at {self._stat} = "
            f"{number(self.record.stat_threshold)}, {self._rate()}, corrected for "
            f"{terms.search(self.record)})"
        )

    def evidence(self) -> str:
        return (
            "Each cluster is evidence of an effect somewhere in it, and not at each of its peaks. "
            "For a peak itself, read its FWE p-value and its interval."
        )

    def methods(self) -> list[str]:
        settings, table = self.settings, self.record.table
        source = (
            "sign flips" if settings.n_resamples else "random field theory, Friston et al., 1994"
        )
        if settings.cluster_control == "fdr":
            source += "; Chumbley and Friston, 2009"
        return [
            f"Clusters were tested by their extent, at a cluster-level {self._rate()} ({source}).",
            f"This left {count(table['cluster_id'].nunique(), 'cluster')}, with "
            f"{count(len(table), 'peak')}.",
            self._p_values(),
        ]


class _Within(SelectionWords):
    """The words for the peaks in the sites that another tool chose."""

    shown = "in the chosen region"

    def passed(self) -> str:
        return (
            f"lay in the {self.record.space.sites} chosen by another analysis (with p-values and "
            f"intervals corrected for {terms.search(self.record)})"
        )

    def evidence(self) -> str:
        return (
            "No error rate is controlled here: that was the other analysis's part. The FWE "
            "p-values and the intervals allow for the whole search."
        )

    def clusters(self) -> str:
        return f"Clusters are the connected pieces of the chosen region{self._touching()}."

    def methods(self) -> list[str]:
        record = self.record
        size = 0 if record.chosen is None else int(record.chosen.sum())
        return [
            f"Peaks were reported in {size:,} {record.space.sites} chosen by another analysis: "
            f"those above z = {self.settings.pre_threshold:g}, and at least the top of each "
            f"connected piece ({len(record.table):,} in all).",
            "That analysis may have used these same data, so all corrections were for the whole "
            "search.",
            self._p_values(),
        ]


def selection_of(record: Record) -> SelectionWords:
    """Return the words for the way in which a result's rows were chosen."""
    if record.chosen is None:
        return SelectionWords(record)
    return _ByCluster(record) if record.settings.cluster_control else _Within(record)


def short_rate(settings: Mapping[str, Any]) -> str:
    """Name the error rate in a cell of a table, from the settings of a saved result."""
    if control := settings.get("cluster_control"):
        return f"cluster {_RATES[control][0]} {settings['alpha']:g}"
    if not (control := settings["height_control"]) and settings["threshold"] is None:
        return "none: within a given image"
    return f"{_RATES[control][0]} {settings['alpha']:g}" if control else "none: a fixed threshold"


def found(record: Record) -> str:
    """Say how many peaks were chosen, and how, as a sentence without its full stop."""
    table = record.table
    if not len(table):
        return f"No peak {selection_of(record).passed()}"
    negative = int((table["selection_z"] < 0).sum())
    sides = f" ({len(table) - negative:,} positive, {negative:,} negative)"
    return (
        f"{count(len(table), 'peak')}{sides * record.settings.two_sided} in "
        f"{count(table['cluster_id'].nunique(), 'cluster')} {selection_of(record).passed()}"
    )
