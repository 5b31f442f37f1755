"""The test of each term of a formula, whatever the coding and the order of the levels.

A coefficient in a model with interactions is an effect where the other columns are zero: at age 0,
or in the group whose name sorts first. A term is instead tested at the covariates' means, with
equal weight on each level of the other factors. These are ANOVA's Type III hypotheses.
"""

import re
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError
from scipy import linalg

from ..._core.arrays import Bools, Floats
from ..._core.linear_model import column_space
from .design import Term


@dataclass(frozen=True)
class Factor:
    """One factor of a formula, such as ``group`` or ``log(age)``.

    Attributes
    ----------
    centred : its columns. Zero is a covariate's mean, or the average of a category's levels.
    levels : a category's; none for numbers.
    variable : the table's column that it is made from, if there is just one.
    """

    centred: Floats
    levels: list[str]
    variable: str


def read_factors(spec: Any, data: pd.DataFrame) -> dict[str, Factor]:
    """Return the factors of a fitted formula, by their code."""
    factors, specs = {}, {}
    for code in dict.fromkeys(f.expr for term in spec.formula if term.degree for f in term.factors):
        quoted = f"`{code}`" if code in data else code if code.endswith(")") else f"{{{code}}}"
        matrix = Formula(f"0 + {quoted}").get_model_matrix(data, context={})
        values, specs[code] = np.array(matrix, dtype=float), matrix.model_spec
        used = [str(name) for name in specs[code].variables if name in data]
        variable = used[0] if len(used) == 1 else ""
        if states := list(specs[code].factor_contrasts.values()):
            levels = [str(level).removesuffix(".0") for level in states[0].levels]
            factors[code] = Factor(values[:, 1:] - 1 / len(levels), levels, variable)
        else:
            factors[code] = Factor(values - values.mean(axis=0), [], variable)

    # With age and its square, the slope of age is to be the mean slope and not that at age 0.
    for code, line in list(factors.items()):
        if _is_linear(line, data):
            for other, curve in factors.items():
                if not curve.levels and other != code and line.variable in specs[other].variables:
                    rise, run = (_rise(specs[each], data, line.variable) for each in (other, code))
                    if not _is_linear(curve, data) and np.isfinite(rise).all():
                        level = curve.centred - line.centred * rise / run
                        factors[other] = replace(curve, centred=level)
    return factors


def _is_linear(factor: Factor, data: pd.DataFrame) -> bool:
    """Whether a factor is a column of numbers as it stands, but for its origin and units."""
    if factor.levels or not factor.variable or factor.centred.shape[1] > 1:
        return False
    column = pd.to_numeric(data[factor.variable], errors="coerce")
    return bool(abs(np.corrcoef(column, factor.centred[:, 0])[0, 1]) > 1 - 1e-12)


def _rise(spec: Any, data: pd.DataFrame, variable: str) -> Floats:
    """Return the mean change in a factor over a small step in a variable; NaN if it has none."""
    step = 1e-4 * data[variable].std()
    ends = [data.assign(**{variable: data[variable] + each}) for each in (step, -step)]
    try:
        up, down = (np.mean(spec.get_model_matrix(end, context={}), axis=0) for end in ends)
    except FormulaicError:  # a spline ends at the data's limits
        return np.array(np.nan)
    return np.asarray(up - down, dtype=float)


def term_tests(spec: Any, factors: dict[str, Factor], design: Floats) -> dict[str, Term]:
    """Return the test of each term of a fitted formula, under each of its spellings."""
    columns = {
        tuple(factor.expr for factor in term.factors): np.eye(design.shape[1])[indices]
        for term, indices in spec.term_indices.items()
        if term.degree and indices
    }
    # The same model, recoded so that its coefficients are the tests.
    basis, blocks = column_space(design), dict[frozenset[str], Floats]()
    ones: Floats = np.ones((1, len(design)))
    parts = {part for term in columns for k in range(len(term)) for part in combinations(term, k)}
    for codes in (*columns, *sorted(parts)):
        block = reduce(linalg.khatri_rao, (factors[code].centred.T for code in codes), ones).T
        if np.allclose(basis @ (basis.T @ block), block, atol=1e-7 * np.abs(block).max()):
            blocks.setdefault(frozenset(codes), block)
    recoded = np.column_stack([np.zeros(len(design)), *blocks.values()])
    owners = np.array([None, *(key for key, block in blocks.items() for _ in block.T)])
    same_model = column_space(recoded).shape == basis.shape

    tests: dict[str, Term] = {}
    for codes in (*columns, *sorted(part for part in parts if part)):
        if same_model and frozenset(codes) in blocks:
            weights = _in_columns(recoded, owners == frozenset(codes), design)
        elif codes in columns:  # a term that it rests on is left out, so zero is special
            weights = columns[codes]
        else:
            continue
        own = columns.get(codes, weights[:0])
        # One coefficient keeps the sign and the units that the formula's coding gave it.
        scale = float(own[0] @ weights[0]) if len(own) == len(weights) == 1 else 1.0
        scale = scale if abs(scale) > 1e-9 else 1.0
        plain = own.shape == weights.shape and not np.any(weights[:, ~own.any(axis=0)])
        term = Term(weights / scale, _meaning(codes, factors, scale, averaged=not plain))
        for name in _spellings(codes, factors):
            tests.setdefault(name, term)
    return tests


def _in_columns(recoded: Floats, wanted: Bools, design: Floats) -> Floats:
    """Return the contrast of `design` that gives the `wanted` coefficients of `recoded`."""
    sizes = np.linalg.norm(recoded, axis=0)
    sizes[sizes == 0] = 1
    rows = np.linalg.pinv(recoded / sizes, rtol=1e-9)[wanted]
    if not np.allclose(rows @ (recoded / sizes), np.eye(len(wanted))[wanted], atol=1e-6):
        return np.full((1, design.shape[1]), np.nan)
    rows /= sizes[wanted, None]
    weights = rows @ design
    return np.where(np.abs(weights) > 1e-9 * (np.abs(rows) @ np.abs(design)), weights, 0.0)


def _meaning(
    codes: tuple[str, ...], factors: dict[str, Factor], scale: float, *, averaged: bool
) -> str:
    parts = []
    for code in codes:
        levels = factors[code].levels
        if len(levels) == 2:
            parts.append(" - ".join(levels if scale < 0 else levels[::-1]))
            scale = abs(scale)
        else:
            parts.append(f"the differences among {code}" if levels else f"the slope of {code}")
    where = ", at the covariates' means and averaged over the other factors' levels"
    return ", by ".join(parts) + (where if averaged else "")


def _spellings(codes: tuple[str, ...], factors: dict[str, Factor]) -> list[str]:
    """Return a term's names: its factors in any order, as written or by their columns."""

    def by_column(code: str) -> str:
        variable = factors[code].variable
        first = next(other for other, each in factors.items() if each.variable == variable)
        return variable if variable and variable not in factors and first == code else code

    def as_power(code: str) -> str:
        return re.sub(r"^I\((.+) \*\* ([\d.]+)\)$", r"\1^\2", code)

    return [
        joint.join(order)
        for spell in (str, by_column, as_power)
        for order in permutations(map(spell, codes))
        for joint in (":", "*")
    ]
