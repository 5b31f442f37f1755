"""What kind of map was given, and the z or F behind one that holds something else."""

import math

import numpy as np
from scipy import special

from .._core.arrays import Floats
from .._errors import InputError
from .._io.packages.base import CHI2, LOG_P, LOG_P_OF_F, Z_OF_F, Found
from .._statistic import F
from .study import DofLike, Provenance, is_pair

#: The kinds of map that are analysed as F maps.
F_KINDS = ("F", Z_OF_F, LOG_P_OF_F, CHI2)
# Past this -log10 p, a double's p underflows, and FreeSurfer writes a huge constant.
_LARGEST_LOG_P = 324


def kind_of_map(
    label: str, stat: str | None, dof: DofLike | None, said: Found[str] | None
) -> str | None:
    """Return what the map holds, from the arguments and from what its package `said`."""
    own, asked = said.value if said else None, CHI2 if stat == "chi2" else stat
    if own in (LOG_P, LOG_P_OF_F):  # no argument can be right for these
        return LOG_P_OF_F if is_pair(dof) or stat == "F" else own
    if said and stat is None and own not in ("z", "t", *F_KINDS):
        raise InputError(
            f"The {label} is {own}, according to {said.source}. "
            "Give the unthresholded z, t or F map of one contrast."
        )
    kind = asked or own
    return Z_OF_F if (kind == "F" and own == Z_OF_F) or (kind == "z" and is_pair(dof)) else kind


def note_kind(
    label: str, kind: str | None, stat: str | None, said: Found[str] | None, provenance: Provenance
) -> None:
    """Record where `kind` came from, and warn if the argument and the package disagree."""
    if kind is None:
        raise InputError(
            f"Nothing in the header or name of the {label} says whether it is a z or a t "
            "map. Give stat='z' (--stat z), or stat='t' with dof (--stat t --dof N); or for an "
            "F map, stat='F' with both its dof (--stat F --dof K N)."
        )
    sources, warn = provenance.sources, provenance.cautions.warn
    sources["stat"] = said.source if said and stat is None else "argument"
    if said is None:
        return
    if said.doubt and (stat is None or kind == CHI2):
        warn(said.doubt)
    if stat and kind in (LOG_P, LOG_P_OF_F):
        sources["stat"] = said.source
        warn(
            f"The {label} was given as {stat}, but {said.source} says that it holds -log10 p. It "
            "was converted from that. Leave out stat, or rename the file if that is wrong."
        )
    elif stat and said.value != kind and not (kind == Z_OF_F and said.value == "z"):
        sources["stat"] += f", although {said.source} says that it is {said.value}"
        if {said.value, stat} != {"z", "t"}:
            warn(
                f"The map is read as {stat}, as asked, but {said.source} says that it is "
                f"{said.value}. If that is so, these results mean nothing."
            )


def converted(
    values: Floats, kind: str | None, f_test: F | None, *, halves_p: bool
) -> tuple[Floats, str] | None:
    """Return the z or F behind a map, and words on the conversion. Zero stays zero.

    The exact z of an F is not converted here, since only its mask tells its zeros from data.
    """
    if kind == LOG_P:  # of a two-sided test
        z = np.sign(values) * np.abs(special.ndtri_exp(_log_p(values) - math.log(2)))
        return z, "converted from -log10 p to z"
    if f_test is None:
        return None
    if kind == CHI2:
        return values / f_test.numerator_dof, "chi-square over its df, which is F"
    if kind == LOG_P_OF_F:
        log_p, note = _log_p(values), "converted from -log10 p to F"
    elif kind == Z_OF_F and halves_p and not (values < 0).any():
        log_p, note = math.log(2) + special.log_ndtr(-values), "converted back from the z of p / 2"
    else:
        return None
    usable = np.isfinite(log_p) & (log_p < 0)
    f = f_test.law().from_exact_z(-special.ndtri_exp(np.where(usable, log_p, -1)))
    return np.where(usable, np.sign(values) * f, np.where(log_p == -np.inf, np.inf, 0)), note


def _log_p(values: Floats) -> Floats:
    return np.where(np.abs(values) > _LARGEST_LOG_P, -np.inf, -np.abs(values) * math.log(10))
