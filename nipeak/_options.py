"""The options that every entry point shares: their defaults, their help and their checks.

Nothing heavy is imported here, so that ``nipeak --help`` is instant.
"""

from __future__ import annotations

import inspect
import math
import secrets
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, get_args

from ._errors import InputError

HeightControl = Literal["pcer", "fdr", "fwer"]
ClusterControl = Literal["fwer", "fdr"]
Method = Literal["standard", "carve", "split"]
LocationKind = Literal["score", "wald"]

NEEDS_SUBJECTS = (
    "n_resamples resamples the subjects, and a single map or a first-level model has none. Give "
    "the subjects' maps to infer_peaks_group (nipeak group), or leave out n_resamples."
)

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def _option(default: T, kind: type | tuple[Any, ...], text: str, metavar: str | None = None) -> T:
    """Declare an option. `kind` is its type or its choices, and `metavar` names a flag's value."""
    return field(default=default, metadata={"kind": kind, "help": text, "metavar": metavar})


@dataclass(frozen=True)
class Settings:
    """The options of one analysis. The class's own attributes are the defaults.

    In a result, `height_control` is None when a `threshold` was given or height did not choose
    the rows, and `random_state` is the seed that was used, or None if nothing was random.
    """

    pre_threshold: float = _option(
        3.1,
        float,
        "Peaks above this z are candidates (the paper's v), and clusters are formed at it.",
        "Z",
    )
    height_control: HeightControl | None = _option(
        "pcer",
        (*get_args(HeightControl), None),
        "The error rate that sets the height threshold: per candidate (the paper's test), false "
        "discovery, or family-wise. None needs a threshold.",
    )
    alpha: float = _option(0.05, float, "The level of that error rate, or of cluster_control.", "P")
    threshold: float | None = _option(
        None,
        float,
        "A fixed height threshold on the z scale (the paper's u), in place of the test. Carve and "
        "split apply it to the standardized selection field.",
        "Z",
    )
    confidence_level: float = _option(0.95, float, "The level of the intervals and regions.", "P")
    method: Method = _option(
        "standard",
        get_args(Method),
        "Carve and split select on the map plus added noise. They find fewer peaks, and give much "
        "shorter height intervals to those near the threshold.",
    )
    gamma: float = _option(
        1.0, float, "The variance of that noise; 1 is like an even split of the data.", "G"
    )
    random_state: int | None = _option(
        None,
        int,
        "The seed of that noise or of the resamples, or in Python a NumPy generator. By default "
        "the noise gets a new one, which the result keeps, and the resamples a fixed one.",
        "SEED",
    )
    location: LocationKind = _option(
        "score",
        get_args(LocationKind),
        "The selective score region, or an ellipsoid from the peak's curvature, which is too small "
        "when the activation is wider than the noise.",
    )
    two_sided: bool = _option(False, bool, "Also find minima, which keep their sign.")
    as_published: bool = _option(
        False,
        bool,
        "Run Green and Taylor's procedure with only its misprints corrected: no limit on the mean "
        "shift, the nearest peak as the match, and the Wald ellipsoid whatever the location "
        "option says. A t map is taken as its conversion to z.",
    )
    cluster_control: ClusterControl | None = _option(
        None,
        (*get_args(ClusterControl), None),
        "Report the peaks of the clusters whose extent is significant, at a family-wise error or "
        "false discovery rate of alpha, in place of the height test.",
    )
    connectivity: int = _option(
        6,
        (6, 18, 26),
        "Voxels form a cluster if they share a face (6, as in Nilearn), an edge (18, as in SPM) or "
        "a corner (26, as in FSL). On a surface, the mesh's edges join them.",
    )
    n_resamples: int = _option(
        0,
        int,
        "Take the family-wise and cluster p-values and thresholds from this many sign flips of the "
        "subjects, in place of random field theory. It needs the subjects' maps.",
        "N",
    )


def with_options_help(entry_point: F) -> F:
    """Add the shared options to an entry point's docstring, above its Raises section."""
    lines = ["", "Other Parameters", "----------------"]
    for option in fields(Settings):
        kind = option.metadata["kind"]
        named = f"{{{', '.join(map(repr, kind))}}}" if isinstance(kind, tuple) else kind.__name__
        default = "optional" if option.default is None else f"default={option.default!r}"
        lines.append(f"{option.name} : {named}, {default}")
        lines += ["    " + line for line in textwrap.wrap(option.metadata["help"], 80)]
    before, heading, after = inspect.cleandoc(entry_point.__doc__ or "").partition("\nRaises\n")
    entry_point.__doc__ = "\n".join([before.rstrip(), *lines, heading + after])
    return entry_point


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a float strictly between `low` and `high`, or raise."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a finite number {wanted}, but got {value!r}.")
    return float(value)


def is_count(value: Any, least: float = 0) -> bool:
    """Whether `value` is a whole number of at least `least`. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise unless `value` is one of `choices`."""
    if getattr(value, "ndim", 0) or value not in choices:
        raise InputError(
            f"{name} must be one of {', '.join(map(repr, choices))}, but got {value!r}."
        )


def collect_settings(arguments: Mapping[str, Any], *, has_subjects: bool = False) -> Settings:
    """Check the options among an entry point's `arguments`, and fix the seed."""
    given = Settings(**{option.name: arguments[option.name] for option in fields(Settings)})
    for option in fields(Settings):
        choices = (False, True) if option.metadata["kind"] is bool else option.metadata["kind"]
        if isinstance(choices, tuple):
            check_choice(option.name, arguments[option.name], choices)
    pre_threshold = check_number("pre_threshold", given.pre_threshold, 0, 1e3)
    alpha = check_number("alpha", given.alpha, 0, 1)
    by_height = _selects_by_height(given, arguments.get("within_img", arguments.get("within")))
    threshold = _threshold(given, pre_threshold) if by_height else None
    n_resamples = _n_resamples(given, alpha, has_subjects)
    seed = 0 if n_resamples and given.random_state is None else _seed(given.random_state)
    return replace(
        given,
        pre_threshold=pre_threshold,
        threshold=threshold,
        height_control=given.height_control if by_height and threshold is None else None,
        alpha=alpha,
        confidence_level=check_number("confidence_level", given.confidence_level, 0, 1),
        gamma=check_number("gamma", given.gamma, 0),
        random_state=seed if n_resamples or given.method != "standard" else None,
        location="wald" if given.as_published else given.location,
        two_sided=bool(given.two_sided),
        as_published=bool(given.as_published),
        connectivity=int(given.connectivity),
        n_resamples=n_resamples,
    )


def check_n_jobs(n_jobs: Any) -> int:
    """Return a number of threads as joblib takes it, or raise."""
    if not is_count(n_jobs, -math.inf) or n_jobs == 0:
        raise InputError(
            f"n_jobs must be a number of threads, or -1 for all cores, but got {n_jobs!r}."
        )
    return int(n_jobs)


def _selects_by_height(given: Settings, within: Any) -> bool:
    """Whether a height threshold chooses the rows. Raise if more than one thing would."""
    choosers = {
        "cluster_control": given.cluster_control is not None,
        "within_img": within is not None,
        "threshold": given.threshold is not None,
        f"height_control={given.height_control!r}": given.height_control in ("fdr", "fwer"),
    }
    if not (choosers["cluster_control"] or choosers["within_img"]):
        return True
    first, *others = (name for name, is_given in choosers.items() if is_given)
    if others:
        raise InputError(
            f"{first} and {others[0]} each choose the peaks to report. Give only one of them. "
            "Clusters are formed at pre_threshold."
        )
    _refuse_papers_variants(first, given)
    return False


def _refuse_papers_variants(name: str, given: Settings) -> None:
    if given.method != "standard" or given.as_published:
        other = "as_published" if given.as_published else f"method={given.method!r}"
        raise InputError(
            f"{name} cannot be used with {other}, which selects peaks by a height threshold from "
            "random field theory. Leave out one of them."
        )


def _n_resamples(given: Settings, alpha: float, has_subjects: bool) -> int:
    if not is_count(count := given.n_resamples):
        raise InputError(f"n_resamples must be a whole number, such as 5000, but got {count!r}.")
    if count:
        if not has_subjects:
            raise InputError(NEEDS_SUBJECTS)
        _refuse_papers_variants("n_resamples", given)
        is_tested = given.height_control == "fwer" or given.cluster_control
        if is_tested and alpha * (int(count) + 1) < 1 - 1e-9:
            raise InputError(
                f"With n_resamples={count}, no p-value can be as low as alpha={alpha:g}. Give at "
                f"least {math.ceil(1 / alpha)}, and {math.ceil(50 / alpha)} for a steady threshold."
            )
    return int(count)


def _threshold(given: Settings, pre_threshold: float) -> float | None:
    if given.threshold is None:
        if given.height_control is None:
            raise InputError("height_control=None needs a threshold, on the z scale. Give one.")
        return None
    threshold = check_number("threshold", given.threshold, 0)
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
    return threshold


def _seed(random_state: Any) -> int:
    from numpy.random import Generator, RandomState

    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, Generator | RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise InputError(
        "random_state must be a non-negative integer, a NumPy generator or None, "
        f"but got {random_state!r}."
    )
