"""Read a formula as its writer meant it, where Wilkinson's notation would mean something else.

In that notation ``^``, ``*``, ``/`` and ``-`` act on terms and not on numbers, so ``age^2`` is just
``age``. Powers are rewritten as arithmetic, and other arithmetic is refused with the remedy.
"""

import re
from collections.abc import Callable, Iterator
from itertools import accumulate

from ..._errors import InputError
from ..formats.tables import parse_number

_WORD = re.compile(r"`[^`]*`|\*\*|\|\||[\w.]+|\S")
_QUOTED = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")|\^""")
_CLOSER = {"(": ")", "{": "}"}


def parse_formula(
    formula: str, is_numeric: Callable[[str], bool]
) -> tuple[list[tuple[str, str]], str | None]:
    """Return a formula's fixed terms, each as its sign and text, and any ``(1 | column)``'s column.

    `is_numeric` says whether a factor, such as ``log(age)``, is numbers.
    """
    response, _, terms = formula.rpartition("~")
    if response.strip() and is_numeric(response.strip()):
        raise _refusal(
            formula,
            f"the maps are what is explained, not {response.strip()!r}",
            "Put every column to the right of ~. Its test is the same either way",
        )
    summands, groupings = [], set()
    for sign, tokens in _summands(list(_tokens(terms))):
        if {"|", "||"} & set(tokens):
            if tokens[0] + tokens[-1] != "()" or tokens[-3] not in ("|", "||") or sign == "-":
                raise _refusal(formula, "| must name one column", "Write (1 | subject)")
            groupings.add(tokens[-2].strip("`"))
            continue
        tokens = _with_powers(tokens, is_numeric, formula)
        _check_arithmetic(tokens, is_numeric, formula)
        summands.append((sign, " ".join(tokens)))
    if len(groupings) > 1:
        raise _refusal(
            formula,
            f"it groups the maps by {' and by '.join(sorted(groupings))}",
            "Keep (1 | subject), and make the others plain terms",
        )
    return summands, groupings.pop() if groupings else None


def _refusal(formula: str, cause: str, remedy: str) -> InputError:
    return InputError(f"Cannot use the formula {formula!r}: {cause}. {remedy}.")


def _tokens(text: str) -> Iterator[str]:
    """Yield operators, brackets and factors. A call such as ``I(a^2)`` is one factor."""
    position = 0
    while match := _WORD.search(text, position):
        start, position = match.span()
        is_call = match[0][0].isalpha() and text[position:].lstrip().startswith("(")
        if is_call or match[0] == "{":
            position = _end_of_brackets(text, text.index("(", position) if is_call else start)
            yield _QUOTED.sub(lambda found: found[1] or "**", text[start:position])
        else:
            yield match[0]


def _end_of_brackets(text: str, start: int) -> int:
    opener, depth = text[start], 0
    for match in _WORD.finditer(text, start):
        depth += (match[0] == opener) - (match[0] == _CLOSER[opener])
        if not depth:
            return match.end()
    return len(text)


def _depths(tokens: list[str]) -> list[int]:
    return list(accumulate((token == "(") - (token == ")") for token in tokens))


def _summands(tokens: list[str]) -> list[tuple[str, list[str]]]:
    parts: list[tuple[str, list[str]]] = [("+", [])]
    for token, depth in zip(tokens, _depths(tokens), strict=True):
        if token in ("+", "-") and not depth:
            parts.append((token, []))
        else:
            parts[-1][1].append(token)
    return [part for part in parts if part[1]]


def _is_factor(token: str) -> bool:
    return bool(re.match(r"[\w`{]", token)) and parse_number(token) is None


def _with_powers(tokens: list[str], is_numeric: Callable[[str], bool], formula: str) -> list[str]:
    """Make the power of one variable arithmetic. That of a sum stays its interactions."""
    done: list[str] = []
    remaining = iter(tokens)
    for token in remaining:
        if token not in ("^", "**") or not done:
            done.append(token)
            continue
        start = len(done) - 1
        while start and _depths(done[start:])[-1]:
            start -= 1
        base = done[start:]
        factors = {each for each in base if _is_factor(each)}
        if len(factors) != 1:
            done.append(token)
            continue
        exponent, factor = next(remaining, ""), factors.pop()
        if parse_number(exponent) is None or not is_numeric(factor):
            raise _refusal(
                formula,
                f"{factor} is raised to a power, which needs a column of numbers and a number",
                "Write it as in I(age ** 2)",
            )
        done[start:] = [f"I({''.join(base)} ** {exponent})"]
    return done


def _check_arithmetic(tokens: list[str], is_numeric: Callable[[str], bool], formula: str) -> None:
    text = " ".join(tokens)
    remedy = f"For arithmetic, write I({text})"
    for before, token in zip(["", *tokens], tokens, strict=False):
        is_intercept = token in ("0", "1") and len(tokens) == 1
        if parse_number(token) is not None and before not in ("^", "**") and not is_intercept:
            raise _refusal(formula, f"the number {token} is not a term", remedy)
    for left, operator, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if operator in ("*", ":") and left == right and _is_factor(left):
            raise _refusal(formula, f"{left} {operator} {right} is just {left}", f"Write {left}^2")
        if operator == "/" and all(_is_factor(x) and is_numeric(x) for x in (left, right)):
            raise _refusal(formula, "/ nests terms, and does not divide", remedy)
        if operator == "-" and ":" not in tokens:
            raise _refusal(formula, "- removes a term, and does not subtract", remedy)
