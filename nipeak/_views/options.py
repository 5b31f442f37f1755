"""The options that shape tables, figures and pages. Nothing heavy is imported here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from .._errors import InputError
from .._options import check_choice, is_count

FIGURE_FORMATS = ("png", "svg", "pdf")
COORDINATE_SPACES = ("MNI", "Talairach")


@dataclass(frozen=True)
class ViewOptions:
    """What to show of a result. The class's own attributes are the defaults.

    `PeakResult.summary_table` and `PeakResult.generate_report` describe them.
    """

    title: str | None = None
    bg_img: Any = None
    distinct_only: bool = True
    max_peaks: int | None = None
    min_distance: float = 8.0
    max_lesser: int = 2
    max_per_cluster: int = 8
    figure_format: str = "png"
    columns: Sequence[str] | None = None
    coordinate_space: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ViewOptions":
        """Return the options that are among a method's `arguments`, and the others' defaults."""
        return cls(**{each.name: arguments.get(each.name, each.default) for each in fields(cls)})

    def __post_init__(self) -> None:
        check_choice("distinct_only", self.distinct_only, (False, True))
        check_choice("figure_format", self.figure_format, FIGURE_FORMATS)
        check_choice("coordinate_space", self.coordinate_space, (*COORDINATE_SPACES, None))
        if self.columns is not None:
            object.__setattr__(self, "columns", _column_names(self.columns))
        if self.max_peaks is not None:
            _check_count("max_peaks", self.max_peaks, 0)
        _check_count("max_lesser", self.max_lesser, 0)
        _check_count("max_per_cluster", self.max_per_cluster, 1)
        if not isinstance(self.min_distance, Real) or not self.min_distance >= 0:
            raise InputError(f"min_distance must be 0 mm or more, but got {self.min_distance!r}.")


def _column_names(columns: Any) -> tuple[str, ...]:
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
    names = list(columns) if is_several else [columns]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"columns must be a list of the table's columns, but got {columns!r}.")
    return tuple(dict.fromkeys(names))


def _check_count(name: str, value: Any, least: int) -> None:
    if not is_count(value, least):
        raise InputError(f"{name} must be a whole number, {least} or more, but got {value!r}.")
