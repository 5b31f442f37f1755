"""A group's design and contrast, with a row for each map in the maps' order."""

import os
import re
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np

from .._core.arrays import Bools, Floats, Ints
from .._core.group_model.design import GroupDesign
from .._errors import Cautions, InputError
from .._io.designs.contrasts import ContrastLike, named_term, read_contrast
from .._io.designs.design import Design, DesignLike, Table, read_table
from .._io.designs.participants import match_rows, written_ids
from .._io.designs.repeats import Repeats, find_repeats
from .._io.formats.files import array_checksum, distinct_names, file_checksum
from .._io.formats.vest import read_vest
from .._io.maps.base import Series
from .study import Provenance
from .subjects import listing


def group_design(
    source: DesignLike | Table | None,
    formula: str | None,
    contrast: ContrastLike | None,
    series: Series,
    provenance: Provenance,
    fitted_files: list[Path] | None = None,
) -> tuple[GroupDesign, str]:
    """Return the design and the contrast's title. A fitted model read the `fitted_files`."""
    files = [image.path for image in series.images for _ in image.indices if image.path]
    files = fitted_files or (files if len(files) == series.count else [])
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if formula is not None and (source is None or not isinstance(formula, str)):
        raise InputError(
            "formula must be text such as 'group + age', with the table of those columns as "
            "design_matrix (--design)."
        )
    table, design = None, Design(np.ones((series.count, 1)), ["intercept"])
    if source is not None:
        one_map_each = files if len(series.images) == series.count and not fitted_files else []
        table = _in_order(read_table(source), one_map_each, series.count, provenance)
        design = _build(table, formula, contrast, provenance.cautions)
        checksum = file_checksum(path) if path else array_checksum(design.values)
        provenance.note_input("design matrix", path.name if path else "table in memory", checksum)

    title = "Group mean" if source is None else "Group contrast"
    title = contrast if isinstance(contrast, str) else title
    if saved := _fsl_contrast(contrast, design, path, provenance):
        contrast, title = saved
    vector = _read(contrast, design)
    _note_contrast(design, contrast, vector, provenance)
    if formula is not None:
        provenance.sources["formula"] = formula
        _check_intercept(design, np.abs(np.atleast_2d(vector)).sum(axis=0) > 0, provenance)
        _check_coefficient(design, contrast, vector, provenance.cautions)

    subjects: Ints = np.arange(series.count)
    if repeats := find_repeats(design, table, files, provenance.cautions):
        subjects = repeats.subjects
        provenance.sources["subjects"] = f"{subjects.max() + 1}, by {repeats.source}"
        provenance.checks["design"]["subject"] = subjects.tolist()
        _check_strays(repeats, files, design.values, provenance.cautions)
    factors = [np.unique(levels, return_inverse=True)[1] for levels in design.factors.values()]
    rows = np.atleast_2d(vector)
    return GroupDesign(design.values, rows, subjects, design.fixed_subjects, factors), title


def _read(contrast: ContrastLike | None, design: Design) -> Floats:
    return read_contrast(contrast, design.names, aliases=design.aliases, terms=design.terms)


def _build(
    table: Table, formula: str | None, contrast: ContrastLike | None, cautions: Cautions
) -> Design:
    """Return the design, with a column for each subject only if the contrast needs those."""
    if formula is None:
        return Design(*table.numbers())
    from .._io.designs.formulas import design_from_formula

    design = design_from_formula(table, formula, cautions)
    if design.fixed_subjects:
        try:
            _read(contrast, design)
        except InputError as error:
            design = design_from_formula(table, formula, cautions, subject_columns=True)
            try:
                _read(contrast, design)
            except InputError:
                raise error from None
    return design


def _note_contrast(
    design: Design, contrast: ContrastLike | None, vector: Floats, provenance: Provenance
) -> None:
    provenance.note_design(design.values, design.names, vector)
    if vector.ndim == 1:
        provenance.sources["contrast"] = ", ".join(
            f"{name}: {weight:g}" for name, weight in zip(design.names, vector, strict=True)
        )
    else:
        provenance.note_rows(design.names, vector)
    if term := named_term(contrast, design.terms):
        provenance.sources["term"] = term.meaning
    weights = np.atleast_2d(vector) @ np.linalg.pinv(design.values)
    if tested := _tested_factors(design, weights):
        cells = zip(*(design.factors[name] for name in tested), strict=True)
        provenance.checks["design"]["groups"] = [", ".join(cell) for cell in cells]


def _tested_factors(design: Design, weights: Floats) -> tuple[str, ...]:
    """Return the fewest factors in whose cells a contrast's (rows, maps) weights do not cancel."""
    for size in (1, 2, 3):
        found: list[str] = []
        for names in combinations(design.factors, size):
            labels = np.array([design.factors[name] for name in names]).T
            cell = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
            totals = weights @ np.eye(cell.max() + 1)[cell]
            if min(totals.max(), -totals.min()) > 1e-8 * np.abs(weights).sum():
                found += names
        if found:
            return tuple(dict.fromkeys(found))
    return ()


def _in_order(table: Table, paths: list[Path], count: int, provenance: Provenance) -> Table:
    rows = None
    if paths and not table.ids:  # under any header, a column that tells the files apart will do
        id_like = (
            index
            for index, cells in enumerate(table.columns)
            if len(set(cells)) == len(cells)
            and 2 * len(set(written_ids(cells, paths)) - {None}) > len(paths)
        )
        table = next(map(table.with_ids, id_like), table)
    if table.ids and paths:
        rows = match_rows(table, paths, provenance.cautions)
    if rows is None:
        if table.length != count:
            raise InputError(
                f"The design matrix has {table.length} rows but there are {count} subject maps. "
                "Give one row for each map, in the same order, or an ID column and files that are "
                "named for their IDs."
            )
        provenance.sources["design"] = "rows paired with the maps by order"
        return table
    unused = [name for row, name in enumerate(table.ids or []) if row not in rows]
    provenance.sources["design"] = "rows matched to the maps by ID" + (
        f"; left out for want of a map: {listing(unused)}" if unused else ""
    )
    return table.take(rows)


def _fsl_contrast(
    contrast: ContrastLike | None, design: Design, design_path: Path | None, provenance: Provenance
) -> tuple[Floats, str] | None:
    """Return a contrast of ``design.con``, ``design.con[2]``, or the file beside design.mat."""
    text = os.fspath(contrast) if isinstance(contrast, str | os.PathLike) else None
    beside = None
    if design_path and design_path.suffix == ".mat":
        beside = design_path.with_suffix(".con")
    match = re.fullmatch(r"(.+\.con)(?:\[(.+)\])?", text or "")
    if match and text not in design.names:
        path, choice = Path(match[1]).expanduser(), match[2]
    elif beside and beside.is_file() and (text or (contrast is None and len(design.names) > 1)):
        path, choice = beside, text
        if text and text not in read_vest(path, "contrast file")[1]:
            return None
    else:
        return None
    weights, names = read_vest(path, "contrast file")
    rows = [i for i, name in enumerate(names) if choice in (None, name, str(i + 1))]
    if len(rows) != 1:
        known = "; ".join(f"{i}: {name!r}" for i, name in enumerate(names, start=1))
        raise InputError(
            f"Choose one of the contrasts in {path.name!r}, as in contrast='{path.name}[1]' "
            f"(--contrast), by number or name: {known}."
        )
    provenance.note_input("contrast", path.name, file_checksum(path))
    return weights[rows[0]], names[rows[0]] or f"Contrast {rows[0] + 1}"


def _check_intercept(design: Design, tested: Bools, provenance: Provenance) -> None:
    """Warn if a formula's intercept is tested as though it were the group's mean."""
    offset = np.abs(design.values.mean(axis=0)) > 0.05 * design.values.std(axis=0)
    if design.names[0] == "Intercept" and not tested[1:].any() and offset[1:].any():
        name = design.names[1 + int(offset[1:].argmax())]
        provenance.cautions.warn(
            f"The intercept is the effect where {name!r} is 0, and not the group's mean. For that, "
            "give the contrast 'mean'."
        )


def _check_coefficient(
    design: Design, contrast: ContrastLike | None, vector: Floats, cautions: Cautions
) -> None:
    """Warn if one coefficient is tested, and an interaction makes it differ from its term."""
    if vector.ndim > 1 or np.count_nonzero(vector) != 1:
        return
    column = design.names[int(np.flatnonzero(vector)[0])]
    name = re.sub(r"\[[^\]]*\]", "", column)
    by_position = not isinstance(contrast, str) or not re.search(r"[^\W\d]", contrast)
    if name in design.terms and (by_position or (name != column and column in str(contrast))):
        rows = design.terms[name].weights
        if np.isfinite(rows).all() and not np.allclose(
            vector @ np.linalg.pinv(rows) @ rows, vector
        ):
            cautions.warn(
                f"The model has an interaction or a power of {name}, so the coefficient {column!r} "
                "is its effect where the other covariates are 0 and the other factors are at their "
                f"first level. For its effect on average, give the contrast {name!r}."
            )


def _check_strays(repeats: Repeats, files: list[Path], design: Floats, cautions: Cautions) -> None:
    """Warn if a few subjects have two maps with the same row, which is seldom meant."""
    keys = [(subject, row.tobytes()) for subject, row in zip(repeats.subjects, design, strict=True)]
    counts = Counter(keys)
    doubled = [key for key, count in counts.items() if count > 1]
    listed_twice = len(files) - len(set(files)) == len(doubled)  # which has its own warning
    if doubled and not listed_twice and 4 * len(doubled) <= len(counts):
        names = distinct_names(files) or [f"map {i + 1}" for i in range(len(keys))]
        sets = [[n for n, key in zip(names, keys, strict=True) if key == own] for own in doubled]
        cautions.warn(
            f"Some subjects seem to be given twice, by {repeats.source}: "
            f"{listing([' and '.join(each) for each in sets])}. Each counts as one subject. If "
            "they are different people, give them different IDs."
        )
