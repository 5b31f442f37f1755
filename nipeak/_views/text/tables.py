"""The peak table in Nilearn's layout, and the summary of it that goes in a paper."""

import math
from string import ascii_lowercase
from typing import Any

import pandas as pd

from ..._record import Record
from ..options import ViewOptions
from ..rows import summary_rows
from . import layout, terms

_RENAMED = {
    "peak_id": "Peak ID",
    "height": "Height",
    "height_low": "Height Low",
    "height_high": "Height High",
    "region_volume_mm3": "Region Volume (mm3)",
    "region_area_mm2": "Region Area (mm2)",
    "cohens_d": "Cohen's d",
    "cohens_d_low": "Cohen's d Low",
    "cohens_d_high": "Cohen's d High",
    "label": "Label",
    "region_labels": "Region Labels",
    "flags": "Flags",
    "voxel_stat": "Voxel Stat",
    "effect": "Effect",
    "effect_low": "Effect Low",
    "effect_high": "Effect High",
    "distinct": "Distinct",
    "hemisphere": "Hemisphere",
    "vertex": "Vertex",
    "structure": "Structure",
}
_LIMITS = {"": "", "_low": " Low", "_high": " High"}


def _letters(rank: int) -> str:
    """Return '', 'a', ..., 'z', 'aa', ... for 0, 1, ..."""
    return _letters((rank - 1) // 26) + ascii_lowercase[(rank - 1) % 26] if rank else ""


def _rounded(size: float) -> float | str:
    if math.isnan(size):
        return ""
    return round(size) if size >= 10 or size % 1 == 0 else float(f"{size:.3g}")


def clusters_table(record: Record) -> pd.DataFrame:
    """Group rows by cluster, with sub-peaks '1a', '1b' and no size, as Nilearn does."""
    spaces = record.space.parts
    unused = {"region_volume_mm3"} - {space.region_column for space in spaces}
    rows = record.table.drop(columns=list(unused)).sort_values(["cluster_id", "peak_id"])
    rows = rows.reset_index(drop=True)
    ranks = rows.groupby("cluster_id").cumcount()
    ids = [
        f"{c}{_letters(rank)}" if rank else c
        for c, rank in zip(rows["cluster_id"], ranks, strict=True)
    ]

    def sizes(name: str) -> "pd.Series[Any]":
        rounded = [
            "" if rank else _rounded(size) for size, rank in zip(rows[name], ranks, strict=True)
        ]
        return pd.Series(rounded, dtype=object)

    # The effect in other units has the headings that the summary gives it.
    effects = {
        name + end: estimate.heading + words
        for name, estimate in terms.estimates(record).items()
        for end, words in _LIMITS.items()
        if name.startswith("effect_")
    }
    return pd.DataFrame(
        {
            "Cluster ID": pd.Series(ids, dtype=object),
            **{axis.upper(): rows[axis] for axis in "xyz"},
            "Peak Stat": rows["stat"],
            **{f"Cluster Size ({s.cluster_column[-3:]})": sizes(s.cluster_column) for s in spaces},
            **{new: rows[old] for old, new in (_RENAMED | effects).items() if old in rows},
        }
    )


def summary_table(record: Record, options: ViewOptions) -> pd.DataFrame:
    """Return the summary's rows and columns of the table, unrounded."""
    rows = record.table.iloc[summary_rows(record, options)].reset_index(drop=True)
    return rows[summary_columns(record, options)]


def summary_columns(record: Record, options: ViewOptions) -> list[str]:
    """Name the columns that the options choose, or else the usual ones.

    Those have the effect on the statistic's scale too, which is there for any kind of map.
    """
    if options.columns is not None:
        return layout.check_columns(record, options.columns)
    spaces = record.space.parts
    names = [
        *("cluster_id", *(space.cluster_column for space in spaces)),
        *(*layout.cluster_p_columns(record), "peak_id", "distinct", *layout.place_columns(record)),
        *("label", "voxel_stat", "stat", "p_fwer"),
        *(name + end for name in (terms.lead(record).column, "effect") for end in _LIMITS),
        *(space.region_column for space in spaces),
    ]
    return [name for name in dict.fromkeys(names) if name in record.table]
