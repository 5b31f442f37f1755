"""The design that a Wilkinson formula makes of a table, and the names of its means.

Importing this imports formulaic, which is slow.
"""

import re
import warnings
from collections import Counter
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from ..._core.arrays import Floats, chunks
from ..._errors import Cautions, InputError
from ..formats.files import reading
from .design import Design, Table
from .formula_syntax import parse_formula
from .terms import Factor, read_factors, term_tests

_CATEGORY_HEADER = re.compile(r"(?i)(group|site|scanner|cond(ition)?|diagnosis|dx|arm|task)s?")
_MOST_CELLS, _MOST_VALUES = 100, 1_000_000


def design_from_formula(
    table: Table, formula: str, cautions: Cautions, *, subject_columns: bool = False
) -> Design:
    """Return the design of a formula.

    The ID column as a term gives each subject their own mean. That is noted, and the columns for
    it are made only if `subject_columns` asks for them.
    """
    remedy = f"Give terms such as 'a + b'. The columns are {', '.join(map(repr, table.names))}."
    with reading(f"the formula {formula!r}", remedy), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what is not finite is refused below
        summands, grouping = parse_formula(formula, lambda code: _is_numeric(code, table))
        fixed = {text: _id_column(text, table) for sign, text in summands if sign == "+"}
        fixed = {text: name for text, name in fixed.items() if name}
        if fixed and not subject_columns:  # the subjects' means hold the intercept
            summands = [part for part in summands if part[1] not in (*fixed, "0", "1")]
        grouping = grouping or next(iter(fixed.values()), None)
        subjects = table.cells(_header(grouping, table)) if grouping else None

        terms = _terms(summands, formula)
        data = _variables(terms, table)
        matrix = terms.get_model_matrix(data, na_action="raise", context={})
        spec, values = matrix.model_spec, np.array(matrix, dtype=float)
        if not values.size or not np.isfinite(values).all():
            raise ValueError("it gives no columns, or values that are not finite")
        factors = read_factors(spec, data)
        categories = _categories(factors, data, table)
        tests = term_tests(spec, factors, values)
        aliases = _means(spec, data, categories)

    names = [re.sub(r"(?<=\d)\.0\]", "]", name) for name in spec.column_names]
    aliases |= dict(zip(spec.column_names, np.eye(len(names)), strict=True))
    aliases.setdefault("mean", values.mean(axis=0))
    if "Intercept" in names:
        aliases["intercept"] = aliases["Intercept"]
    _check_coded_categories(factors, data, cautions)
    return Design(
        values,
        names,
        {name: weights for name, weights in aliases.items() if name not in names},
        tests,
        {name: [labels[value] for value in data[name]] for name, labels in categories.items()},
        subjects,
        bool(fixed),
    )


def _terms(summands: list[tuple[str, str]], formula: str) -> Any:
    """Return formulaic's terms, refusing a minus sign that removes nothing."""
    text = "1"
    for sign, part in summands:
        before, text = text, f"{text} {sign} {part}"
        if sign == "-" and part not in ("0", "1") and len(Formula(text)) == len(Formula(before)):
            raise InputError(
                f"Cannot use the formula {formula!r}: - removes a term, and {part} is not among "
                "the others. To subtract columns write I(a - b), to compare levels use the "
                "contrast, and put a name with a hyphen in `backticks`."
            )
    return Formula(text)


def _header(name: str, table: Table) -> str:
    """Return the column that a formula's name means. Its header may be in another case."""
    headers = [*table.names, *table.id_columns]
    alike = [header for header in headers if header.casefold() == name.casefold()]
    if name in headers or len(alike) == 1:
        return name if name in headers else alike[0]
    if table.id_columns and name.casefold() in ("subject", "participant"):
        return min(table.id_columns, key=lambda header: len(set(table.id_columns[header])))
    raise ValueError(f"there is no column {name!r}")


def _id_column(text: str, table: Table) -> str | None:
    """Return the ID column that a term is, if it is one whose IDs repeat."""
    name = re.sub(r"^C\((.*)\)$", r"\1", text).strip("` ").casefold()
    repeating = (header for header, ids in table.id_columns.items() if len(set(ids)) < len(ids))
    return next((header for header in repeating if header.casefold() == name), None)


def _variables(terms: Any, table: Table) -> pd.DataFrame:
    """Return the columns that the terms use."""
    # formulaic's own list leaves out some that are inside calls, such as center(age).
    code = " ".join(factor.expr for term in terms for factor in term.factors)
    words = {
        "".join(found) for found in re.findall(r"`([^`]*)`|(?<![\w.])(\w+)(?![\w(])", code)
    } | {str(name) for name in terms.required_variables}
    known = {header.casefold() for header in (*table.names, *table.id_columns)}
    used = sorted(word for word in words if word.casefold() in known)
    columns = {word: table.variable(_header(word, table)) for word in used}
    return pd.DataFrame(columns, index=range(table.length))


def _is_numeric(code: str, table: Table) -> bool:
    """Whether a factor of a formula evaluates to numbers that vary."""
    try:
        terms = Formula(f"0 + {code}")
        matrix = terms.get_model_matrix(_variables(terms, table), context={})
    except FormulaicError:
        return False
    return not matrix.model_spec.factor_contrasts


def _categories(
    factors: dict[str, Factor], data: pd.DataFrame, table: Table
) -> dict[str, dict[Any, str]]:
    """Return the name of each value of each categorical column, True and False among them."""
    found = {}
    for name in {each.variable for each in factors.values()} & set(data):
        header = _header(name, table)
        cells = table.cells(header)
        coded = any(each.levels and each.variable == name for each in factors.values())
        if header not in table.id_columns and (coded or cells[0].lower() in ("true", "false")):
            spelt = zip(data[name], cells, strict=True)
            found[name] = {v: v if isinstance(v, str) else c.removesuffix(".0") for v, c in spelt}
    return dict(sorted(found.items()))


def _means(
    spec: Any, data: pd.DataFrame, categories: dict[str, dict[Any, str]]
) -> dict[str, Floats]:
    """Return the weights of each level's and cell's mean, over the subjects' other values."""
    uses = Counter(label for labels in categories.values() for label in labels.values())
    cells: list[dict[str, Any]] = []
    for size in (1, 2, 3):
        for names in permutations(categories, size):
            levels = list(product(*(sorted(categories[name]) for name in names)))
            if size == 1 or len(cells) + len(levels) <= _MOST_CELLS:
                cells += [dict(zip(names, each, strict=True)) for each in levels]
    averages: list[Floats] = []
    for some in chunks(len(cells), max(_MOST_VALUES // len(data) // len(spec.column_names), 1)):
        everyone = pd.concat([data.assign(**cell) for cell in cells[some]], ignore_index=True)
        rows = np.array(spec.get_model_matrix(everyone, context={}), dtype=float)
        averages += list(rows.reshape(-1, len(data), rows.shape[1]).mean(axis=1))
    means = {}
    for cell, mean in zip(cells, averages, strict=True):
        labels = {name: categories[name][value] for name, value in cell.items()}
        means[":".join(f"{name}[{label}]" for name, label in labels.items())] = mean
        if all(uses[label] == 1 for label in labels.values()):
            means[":".join(labels.values())] = mean
    return means


def _check_coded_categories(
    factors: dict[str, Factor], data: pd.DataFrame, cautions: Cautions
) -> None:
    for name in (name for name in factors if name in data and not factors[name].levels):
        codes = np.unique(data[name])
        if _CATEGORY_HEADER.fullmatch(name) and len(codes) > 2 and not (codes % 1).any():
            cautions.warn(
                f"Column {name!r} holds numbers, so the formula fits one slope across its "
                f"{len(codes)} values. If they name categories, write C({name})."
            )
