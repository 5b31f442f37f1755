"""Numbers rounded for reading. No estimate or limit is shown on the wrong side of zero."""

import math
from collections.abc import Mapping
from typing import Any

from ..._record import Record

MISSING = "-"
NO_BOUND = "no bound"


def number(value: float, digits: int = 2) -> str:
    """Format a number, with a dash for a missing one."""
    return f"{value:z.{digits}f}" if math.isfinite(value) else MISSING


def count(total: int, noun: str) -> str:
    """Return '1 peak' or '2 peaks'."""
    return f"{total:,} {noun}{'' if total == 1 else 's'}"


def digits_for(value: float, significant: int) -> int:
    """Return how many decimals show so many significant digits of `value`."""
    if not value or not math.isfinite(value):
        return 0
    return max(significant - 1 - math.floor(math.log10(abs(value)) + 1e-6), 0)


def size(value: float) -> str:
    """Format a length or volume, which may be a mouse's: whole, or to two digits."""
    return number(value, digits_for(value, 2))


def p_value(value: float) -> str:
    """Format a p-value as journals do, with one more digit just below 0.05."""
    return "<0.001" if value < 0.001 else number(value, 3 + (0.0495 <= value < 0.05))


def level(record: Record) -> str:
    """Return the confidence level as a percentage."""
    return f"{record.settings.confidence_level * 100:g}%"


def place_digits(record: Record) -> int:
    """Return the decimals that give a coordinate to a tenth of a voxel or better."""
    return max(digits_for(record.space.resolution, 2), 1)


def place(record: Record, row: Mapping[Any, Any]) -> str:
    """Format a row's coordinates."""
    digits = place_digits(record)
    return ", ".join(number(row[axis], digits) for axis in "xyz"[: record.space.world_ndim])


def estimate_parts(row: Mapping[Any, Any], name: str, digits: int = 2) -> tuple[str, str, str]:
    """Format a row's column `name` and its two limits.

    A maximum's limit below zero says that the data do not bound it, and not that it may be a
    deactivation; likewise for a minimum. So what lies past zero is withheld.
    """
    sign = -1 if row["selection_z"] < 0 else 1
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    if math.isnan(low) and math.isnan(high):
        return number(value, digits), MISSING, MISSING
    limits = [number(v, digits) if 0 <= sign * v < math.inf else NO_BOUND for v in (low, high)]
    return number(value, digits) if sign * value >= 0 else MISSING, limits[0], limits[1]


def estimate(row: Mapping[Any, Any], name: str, digits: int = 2) -> str:
    """Format a row's column `name` with its interval, if it has one."""
    value, low, high = estimate_parts(row, name, digits)
    if low == high == MISSING:
        return value
    return f"{value} [{NO_BOUND}]" if low == high == NO_BOUND else f"{value} [{low}, {high}]"
