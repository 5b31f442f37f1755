"""The terms that several texts share: scales and units, the search, and the coordinates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Floats
from ..._record import Record
from ..coordinates import standard_space
from ..options import ViewOptions
from . import numbers
from .columns import EFFECT_UNITS


class FieldWords(NamedTuple):
    """What the texts say of a kind of random field. The defaults are for z and t."""

    scale: str = "the {scale} scale{behind}"
    peak_test: str = "truncated Gaussian test"
    p_values: str = "Family-wise p-values are from random field theory (Worsley et al., 1996)."


_FIELD_WORDS = {
    "F": FieldWords(
        "the {scale} scale, as the root of the noncentrality",
        "from the F field's expected number of peaks",
        "The peaks' p-values are from the Euler characteristic densities of an F field (Worsley, "
        "1994).",
    )
}


class Estimate(NamedTuple):
    """A column that has limits, and the words for it."""

    column: str
    heading: str
    units: str
    symbol: str = ""


def field_words(record: Record) -> FieldWords:
    """Return the words for a result's statistic."""
    return _FIELD_WORDS.get(record.stat, FieldWords())


def is_converted(record: Record) -> bool:
    """Whether the map had to be converted to z, as any but a z map has."""
    return record.statistic.units().effective_dof < math.inf


def statistic(record: Record) -> str:
    """Return the statistic with its degrees of freedom, such as "t(19)"."""
    return record.stat + f"({record.statistic.degrees_text})" * is_converted(record)


def height_scale(record: Record) -> str:
    """Name the scale that `effect` and `height` are on, such as "t"."""
    return "z" if record.settings.as_published else record.statistic.height_scale


def scale(record: Record) -> str:
    """Name that scale in a sentence."""
    name = height_scale(record)
    behind = "" if name in ("z", record.stat) else f" of the map behind this {record.stat} map"
    return field_words(record).scale.format(scale=name, behind=behind)


def on_effect_scale(record: Record, values: ArrayLike) -> Floats:
    """Convert values of the map to the scale that `effect` and `height` are on."""
    if height_scale(record) == record.stat:
        return np.array(values, dtype=float)
    z = record.statistic.units().to_z(np.array(values, dtype=float))
    return z if record.settings.as_published else record.statistic.law().to_height(z)


def estimates(record: Record) -> dict[str, Estimate]:
    """Return the table's estimates by their columns. The first is the one that views lead with.

    A result of format 1 has no effect, and leads with the height.
    """
    own = (height_scale(record), f"on {scale(record)}", "")
    effects = {**EFFECT_UNITS, "effect": own}
    heights = {"height": own, "cohens_d": effects["effect_d"], "cohens_f": effects["effect_f"]}
    return {
        column: Estimate(column, f"{name} ({short})", *words)
        for name, kinds in (("Effect", effects), ("Height", heights))
        for column, (short, *words) in kinds.items()
        if column in record.table
    }


def lead(record: Record) -> Estimate:
    """Return the estimate that views lead with: the effect, in the best units at hand."""
    return next(iter(estimates(record).values()))


def tested(record: Record) -> str:
    """Name what was compared with the threshold, which is not the map's value at a site."""
    if record.settings.method != "standard":
        return "the peak of the map plus added noise"
    return "the interpolated peak" if record.facts.interpolated else "the peak"


def region_kind(record: Record) -> str:
    """Name the kind of region, with its level."""
    kind = "Wald ellipsoid" if record.settings.location == "wald" else "confidence region"
    return f"{numbers.level(record)} {kind}"


def size_unit(part: Record) -> str:
    """Name the unit of the sizes of clusters and regions, in one volume or surface."""
    return "mm" + ("", "²", "³")[part.sole_part.size_ndim - 1]


def search(record: Record) -> str:
    """Name what was searched, by its size.

    No text calls it the whole brain: a mask can as well be a sphere, a slab or one hemisphere.
    """
    parts = record.parts()
    if within_roi := [part for part in parts if part.facts.roi_size]:
        return f"a region of interest of {' and '.join(map(_extent, within_roi))}"
    kind = "volume" if all(part.sole_part.size_ndim == 3 for part in parts) else "region"
    return f"a search {kind} of {' and '.join(map(_extent, parts))}"


def _extent(part: Record) -> str:
    space, sites = part.sole_part, np.count_nonzero(part.space.mask)
    searched = part.facts.roi_size or sites
    size, unit = space.size * searched / sites, size_unit(part)
    if size >= 10**space.size_ndim:
        size, unit = size / 10**space.size_ndim, unit.replace("mm", "cm")
    # Vertices differ in area, so their number does not give that of a part of the mask.
    known = searched == sites or space.size_ndim == space.world_ndim
    amount = f"{size:,.{numbers.digits_for(size, 2)}f} {unit} in " if known else ""
    return f"{amount}{searched:,} {space.sites}"


def coordinates(record: Record, options: ViewOptions) -> str:
    """Say which space the coordinates are in, after the words "in mm"."""
    places = [f"on the mesh ({record.facts.mesh_name})"] if record.facts.mesh_name else []
    if named := options.coordinate_space or record.facts.template:
        places.insert(0, f"in {named} space")
    elif standard_space(record):
        places.insert(0, "in MNI space, as judged by the mask's fit to the MNI152 brain")
    elif len(places) < len(record.parts()):
        scanner = record.checks.get("space") == "scanner"
        places.insert(0, "in the scanner's space" if scanner else "in the image's own space")
    return (", and for the cortex " if len(record.parts()) > 1 else ", ").join(places)


def contrast_name(record: Record) -> str | None:
    """Return the contrast's name, if it has one."""
    return (record.group and record.group.contrast) or record.facts.contrast_name


def subjects(record: Record) -> int | None:
    """Return the number of subjects, if it is known."""
    return record.group.n_subjects if record.group else None


def effect_promise(record: Record) -> str:
    """Say what the effects' intervals promise. Those saved in format 2 promise less."""
    if record.facts.effect_method:
        return "hold for the highest peak, and on average over the highest peaks down to any rank"
    return "control the false coverage rate over all peaks"
