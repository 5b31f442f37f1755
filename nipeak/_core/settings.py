"""The options that every entry point shares, checked once."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from .._errors import InputError
from .detection import HeightControl

Method = Literal["standard", "carve", "split"]
LocationKind = Literal["score", "wald"]
Seed = int | np.random.Generator | np.random.RandomState | None


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a float strictly between `low` and `high`, or raise."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a finite number {wanted}, but got {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise unless `value` is one of `choices`."""
    if (not np.isscalar(value) and value is not None) or value not in choices:
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, choices))}, but got {value!r}."
        )


@dataclass(frozen=True)
class Settings:
    """The options of one analysis, as `nipeak.infer_peaks` describes them.

    `height_control` is None when a `threshold` was given, and `random_state` is the
    seed that was used, or None for the standard method.
    """

    pre_threshold: float
    height_control: HeightControl | None
    alpha: float
    threshold: float | None
    confidence_level: float
    method: Method
    gamma: float
    random_state: int | None
    location: LocationKind
    two_sided: bool


def collect_settings(arguments: Mapping[str, Any]) -> Settings:
    """Check the options among an entry point's `arguments`, and fix the seed."""
    given = Settings(**{field.name: arguments[field.name] for field in fields(Settings)})
    check_choice("height_control", given.height_control, ("pcer", "fdr", "fwer", None))
    check_choice("method", given.method, ("standard", "carve", "split"))
    check_choice("location", given.location, ("score", "wald"))
    check_choice("two_sided", given.two_sided, (False, True))
    pre_threshold = check_number("pre_threshold", given.pre_threshold, 0, 1e3)
    threshold = given.threshold
    if threshold is not None:
        threshold = check_number("threshold", threshold, 0)
        if given.height_control in ("fdr", "fwer"):
            raise InputError(
                f"threshold={threshold:g} and height_control={given.height_control!r} each set "
                "the height threshold. Give only one of them."
            )
        if threshold < pre_threshold:
            raise InputError(
                f"threshold ({threshold:g}) is below pre_threshold ({pre_threshold:g}), where no "
                "peak is looked for. Raise threshold or lower pre_threshold."
            )
    elif given.height_control is None:
        raise InputError("height_control=None needs a threshold, on the z scale. Give one.")
    seed = _seed(arguments["random_state"])
    return replace(
        given,
        pre_threshold=pre_threshold,
        threshold=threshold,
        height_control=given.height_control if threshold is None else None,
        alpha=check_number("alpha", given.alpha, 0, 1),
        confidence_level=check_number("confidence_level", given.confidence_level, 0, 1),
        gamma=check_number("gamma", given.gamma, 0),
        random_state=None if given.method == "standard" else seed,
        two_sided=bool(given.two_sided),
    )


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise InputError(
        "random_state must be a non-negative integer, a NumPy generator or None, "
        f"but got {random_state!r}."
    )


def added_noise_generator(seed: int | None) -> np.random.Generator:
    """Return the generator of the noise that carve and split add.

    Its stream differs from ``default_rng(seed)``. Otherwise data simulated with the
    same seed could share their noise with it, and the two must be independent.
    """
    return np.random.default_rng(np.random.SeedSequence(seed or 0, spawn_key=(0x6E69, 0x706B)))
