"""The peak table in Nilearn's layout, and as text for a terminal."""

from string import ascii_lowercase

import numpy as np
import pandas as pd

from .._record import Record

_RENAMED = {
    "peak_id": "Peak ID",
    "height": "Height",
    "height_low": "Height Low",
    "height_high": "Height High",
    "region_volume_mm3": "Region Volume (mm3)",
    "cohens_d": "Cohen's d",
    "cohens_d_low": "Cohen's d Low",
    "cohens_d_high": "Cohen's d High",
    "label": "Label",
    "region_labels": "Region Labels",
    "flags": "Flags",
}


def _letters(rank: int) -> str:
    """Return '', 'a', ..., 'z', 'aa', ... for 0, 1, ..."""
    return _letters((rank - 1) // 26) + ascii_lowercase[(rank - 1) % 26] if rank else ""


def clusters_table(table: pd.DataFrame) -> pd.DataFrame:
    """Group rows by cluster, with sub-peaks '1a', '1b' and no size, as Nilearn does."""
    rows = table.sort_values(["cluster_id", "peak_id"]).reset_index(drop=True)
    ranks = rows.groupby("cluster_id").cumcount()
    ids = [
        f"{c}{_letters(rank)}" if rank else c
        for c, rank in zip(rows["cluster_id"], ranks, strict=True)
    ]
    sizes = [
        "" if rank else round(size)
        for size, rank in zip(rows["cluster_size_mm3"], ranks, strict=True)
    ]
    return pd.DataFrame(
        {
            "Cluster ID": pd.Series(ids, dtype=object),
            **{axis.upper(): rows[axis] for axis in "xyz"},
            "Peak Stat": rows["stat"],
            "Cluster Size (mm3)": pd.Series(sizes, dtype=object),
            **{new: rows[old] for old, new in _RENAMED.items() if old in rows},
        }
    )


def number(value: float, digits: int = 2) -> str:
    """Format a number for reading, with a dash for a missing one."""
    return f"{value:z.{digits}f}" if np.isfinite(value) else "-"


def interval(low: float, high: float) -> str:
    """Format an interval for reading."""
    return f"[{number(low)}, {number(high)}]" if np.isfinite(low) else "-"


def height_scale(record: Record) -> str:
    """Name the scale that heights are on."""
    return "z" if record.dof is None else "t"


def inputs_used(record: Record) -> list[tuple[str, str, str]]:
    """Return (name, value, where it came from) for all that was read or estimated."""
    widths = " x ".join(number(width) for width in record.smoothness.fwhm)
    values = {
        "stat": record.stat,
        "dof": "infinite" if record.dof is None else f"{record.dof:g}",
        "effective dof": f"{record.effective_dof or 0:.1f}",
        "mask": f"{np.count_nonzero(record.grid.mask):,} voxels",
        "smoothness": f"FWHM {widths} mm" + (" on average" if record.smoothness.is_local else ""),
        "added noise": f"gamma {record.settings.gamma:g}, seed {record.settings.random_state}",
    }
    names = [name for name in values if name in record.sources]
    names += [name for name in record.sources if name not in values]
    return [(name, values.get(name, ""), record.sources[name]) for name in names]


def summary(record: Record, most: int = 10) -> str:
    """Return the sources, the threshold and the strongest peaks as lines of text."""
    lines = [
        f"{name + ':':<14} {value} ({source})" if value else f"{name + ':':<14} {source}"
        for name, value, source in inputs_used(record)
    ]
    table, level = record.table.head(most), f"{record.settings.confidence_level * 100:g}%"
    lines += [
        "",
        f"{len(record.table)} of {len(record.candidates)} candidate peaks pass "
        f"{record.stat} = {record.stat_threshold:.3f} ({record.settings.method} method).",
    ]
    if height_scale(record) != record.stat:
        lines.append("The z map was converted from t, so heights are on the t scale.")
    if len(table):
        shown = {
            "peak": table["peak_id"],
            **{
                axis: [number(v, 1) for v in table[axis]]
                for axis in "xyz"[: record.grid.world_ndim]
            },
            "stat": table["stat"].map(number),
            "height": table["height"].map(number),
            f"{level} interval": list(map(interval, table["height_low"], table["height_high"])),
            "region mm3": [number(v, 0 if v >= 10 else 1) for v in table["region_volume_mm3"]],
            **{name: table[name] for name in ("label", "flags") if name in table},
        }
        lines += [line.rstrip() for line in pd.DataFrame(shown).to_string(index=False).splitlines()]
    if len(record.table) > most:
        lines.append(f"... and {len(record.table) - most} more.")
    return "\n".join(lines)
