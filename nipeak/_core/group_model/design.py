"""A group's design, its contrast, and which maps are the same subject's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints

_FEWEST_SUBJECTS = 5


@dataclass(frozen=True)
class GroupDesign:
    """All that the model needs but the data.

    Attributes
    ----------
    values, contrast : the (maps, columns) design, and the (rows, columns) weights.
    subjects : the subject of each map.
    fixed_subjects : whether to remove each subject's mean whenever the contrast allows it.
    factors : each map's level in each category, if a formula says what those are.
    """

    values: Floats
    contrast: Floats
    subjects: Ints
    fixed_subjects: bool = False
    factors: Sequence[Ints] = ()

    @cached_property
    def subject_columns(self) -> Bools:
        """Which columns are each the mean of one subject, if subjects have several maps."""
        first = (self.values != 0).argmax(axis=0)
        level = self.values[first, np.arange(len(first))]
        own = (self.subjects[:, None] == self.subjects[first]) * level
        repeated = len(np.unique(self.subjects)) < len(self.subjects)
        return np.asarray((self.values == own).all(axis=0) & (level != 0) & repeated)

    @cached_property
    def coded_columns(self) -> Bools:
        """Which columns code groups or conditions, by their few values."""
        few = np.array([len(np.unique(column)) <= 3 for column in self.values.T.round(9)])
        return np.asarray(few & ~self.subject_columns)

    def conditions(self) -> Ints:
        """Label each map by the coded columns that vary within subjects; zeros without repeats."""
        columns = self.values[:, self.coded_columns]
        _, first, subject = np.unique(self.subjects, return_index=True, return_inverse=True)
        within = columns[:, (columns != columns[first[subject]]).any(axis=0)]
        rows = np.column_stack([np.zeros(len(within)), within])
        return np.unique(rows, axis=0, return_inverse=True)[1].ravel()

    def cells(self, maps: list[Ints]) -> Ints:
        """Label the groups that the contrast compares, given each subject's maps; else zeros."""
        columns = self.values[:, self.coded_columns & self.contrast.any(axis=0)]
        between = np.all([np.ptp(columns[own], axis=0) == 0 for own in maps], axis=0)
        if (between := between & (np.ptp(columns, axis=0) > 0)).any():
            columns = columns[:, between]
        means = np.array([[0, *columns[own].mean(axis=0).round(9)] for own in maps])
        return np.unique(means, axis=0, return_inverse=True)[1].ravel()

    def partitions(self, maps: list[Ints]) -> Iterator[Ints]:
        """Yield labellings of the subjects, one of which may be what the contrast is about."""
        yield self.cells(maps)
        for levels in self.factors:
            if all(np.ptp(levels[own]) == 0 for own in maps):
                yield levels[[own[0] for own in maps]]
        yield np.zeros(len(maps), int)


def subjects_in_design(design: Floats, named: Bools) -> Ints | None:
    """Return each row's subject, if the design has a column for each; else None.

    Such columns mark a few rows each, and no row twice. One subject may be left to the intercept.
    Sites and groups look the same, so either the columns must be `named` as subjects, or other
    columns must give each row of a subject its own condition.
    """
    used = design != 0
    counts = used.sum(axis=0)
    marks = (counts > 0) & (np.ptp(np.where(used, design, design.max(axis=0)), axis=0) == 0)
    by_name = bool(np.sum(marks & named) >= _FEWEST_SUBJECTS - 1)
    subjects, chosen = np.full(len(design), -1), np.zeros(len(counts), bool)
    for column in np.argsort(counts, kind="stable"):
        wanted = named[column] if by_name else counts[column] <= len(design) / _FEWEST_SUBJECTS
        if marks[column] and wanted and (subjects[used[:, column]] < 0).all():
            subjects[used[:, column]], chosen[column] = column, True
    labels, subjects, sizes = np.unique(subjects, return_inverse=True, return_counts=True)
    if len(sizes) < _FEWEST_SUBJECTS or (labels[0] < 0 and sizes[0] > sizes[1:].max() + 1):
        return None
    few_values = np.array([len(np.unique(column)) for column in design.T]) <= max(3, sizes.max())
    conditions = np.column_stack([subjects, design[:, few_values & ~chosen]])
    distinct = len(np.unique(conditions, axis=0)) == len(design)
    return subjects if len(sizes) < len(design) and (by_name or distinct) else None
