"""Which rows of the table a view shows, and in what order. Rows are counted from 0.

An *activation* is a connected piece of the map past the threshold. Every view shows the highest
row of each, whether or not it is distinct, so that no part of a finding is left out.
"""

import math

import numpy as np
import pandas as pd

from .._core.arrays import Bools, Floats, Ints
from .._core.peaks import first_of_each
from .._record import Record
from .memo import once_per_record
from .options import ViewOptions

#: The family-wise p-value below which texts call a peak significant.
FWE_LEVEL = 0.05


def is_lesser(table: pd.DataFrame) -> Bools:
    """Return which rows are known not to be distinct. A result of format 1 knows of none."""
    return ~table["distinct"].to_numpy(bool) if "distinct" in table else np.zeros(len(table), bool)


def is_distinct(table: pd.DataFrame) -> Bools:
    """Return which rows are known to be distinct."""
    return ~is_lesser(table) & ("distinct" in table)


def signs(table: pd.DataFrame) -> Floats:
    """Return 1 for each maximum, and -1 for each minimum."""
    return np.where(table["selection_z"] < 0, -1.0, 1.0)


def fwe_height(record: Record) -> float | None:
    """Return the lowest height that is significant by FWE, if the threshold is a looser one."""
    table = record.table
    heights = table["stat"][table["p_fwer"] < FWE_LEVEL].abs()
    looser = record.settings.height_control != "fwer" and heights.min() > record.stat_threshold
    return float(heights.min()) if looser and len(heights) > 1 else None


@once_per_record
def is_main(record: Record) -> Bools:
    """Return which rows are distinct, or are the highest of their cluster or their activation.

    A loose threshold joins activations that a strict one keeps apart, such as the fusiform gyrus
    and the visual cortex. So the map is cut at `fwe_height` too.
    """
    table = record.table
    main = is_distinct(table) | ~table["cluster_id"].duplicated().to_numpy()
    strict = fwe_height(record)
    for part in record.parts():
        rows = table["peak_id"].searchsorted(part.table["peak_id"])
        if record.chosen is None:  # otherwise the activations are the clusters
            pieces = _activations(part, record.stat_threshold)
            # A peak that passed between sites, none of which did, is an activation of its own.
            main[rows] |= ~pd.Index(pieces).duplicated() | (pieces == 0)
        if strict:
            pieces = _activations(part, strict)
            tops = np.flatnonzero(~pd.Index(pieces).duplicated() & (pieces != 0))
            # So high a cut can also part two ripples of one top, which are within an FWHM.
            apart = first_of_each(part.peak_points()[tops], part.smoothness.fwhm.mean())
            main[rows[tops[apart]]] = True
    return np.asarray(main)


def _activations(part: Record, height: float) -> Ints:
    """Label each row with its connected piece of the map past `height`; 0 if it is in none."""
    sign, highest = signs(part.table), part.peak_sites()
    labels = np.zeros(len(sign), int)
    for side in np.unique(sign):
        pieces = part.sole_part.components(side * part.values >= np.float32(height))
        labels[sign == side] = side * pieces.flat[highest[sign == side]]
    return labels


def featured_rows(record: Record, options: ViewOptions) -> list[int]:
    """Return the rows that a figure marks, strongest first."""
    rows = np.flatnonzero(is_main(record) | (not options.distinct_only))
    return [int(row) for row in rows[: options.max_peaks]]


def summary_rows(record: Record, options: ViewOptions) -> list[int]:
    """Return the rows of the summary table, cluster by cluster.

    All main rows are listed, each followed by the lesser ones that the options leave room for.
    """
    table = record.table
    points, main = record.peak_points().tolist(), is_main(record).tolist()
    parents = (table["parent_id"] - 1).tolist() if "parent_id" in table else [-1] * len(table)
    clusters: dict[int, list[int]] = {}
    for row, cluster in enumerate(table["cluster_id"].tolist()):
        clusters.setdefault(cluster, []).append(row)

    ordered = []
    for rows in clusters.values():
        listed = [row for row in rows if main[row]]
        under: dict[int, list[int]] = {head: [] for head in listed}
        for row in rows:
            if len(listed) >= options.max_per_cluster:
                break
            if row in under:
                continue
            head = parents[row]
            if head not in under:  # it stands under none, or under one in another cluster
                head = min(under, key=lambda head: math.dist(points[head], points[row]))
            if len(under[head]) < options.max_lesser and all(
                math.dist(points[row], points[other]) >= options.min_distance for other in listed
            ):
                under[head].append(row)
                listed.append(row)
        ordered += [row for head, lesser in under.items() for row in (head, *lesser)]
    return ordered
