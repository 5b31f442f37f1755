"""A statistic map with all that inference needs, and the record of its origins."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Bools, Floats
from .._core.group_model.model import GroupModel
from .._errors import Cautions, InputError
from .._io.formats.files import input_record
from .._io.maps.base import Files, ImageLike, Map
from .._options import check_number
from .._record import Facts
from .._spaces.base import Part, Space
from .._spaces.choice import space_of
from .._spaces.geometry import Geometry
from .._spaces.smoothness import Smoothness, as_smoothness
from .._statistic import F, Statistic, statistic_named

SmoothnessLike = Smoothness | ArrayLike
DofLike = float | tuple[float, float]
FEWEST_DOF = 4
_MOST_NUMERATOR_DOF = 1000
# With so many degrees of freedom the variance is as good as known.
_KNOWN_VARIANCE = 1e7


@dataclass
class Provenance:
    """What is noted while inputs are read. Most fields become those of a `Record`."""

    sources: dict[str, str] = field(default_factory=dict)
    inputs: list[dict[str, str]] = field(default_factory=list)
    cautions: Cautions = field(default_factory=Cautions)
    checks: dict[str, Any] = field(default_factory=dict)
    facts: Facts = field(default_factory=Facts)
    #: The map that sets the coordinates, by which further images are read.
    reference: Map | None = None

    def note_input(self, role: str, name: str, checksum: str) -> None:
        """Keep the checksum of an input that is not a `Map`."""
        self.inputs.append(input_record(role, name, checksum))

    def note_design(self, design: Floats, columns: list[str], contrast: Floats) -> None:
        """Keep a design and its contrast for the report."""
        self.checks["design"] = {
            "columns": columns,
            "rows": design.tolist(),
            "contrast": contrast.tolist(),
        }

    def note_rows(self, columns: list[str], contrast: Floats) -> None:
        """Say which row of an F contrast each of the table's estimates is of."""
        for number, row in enumerate(contrast, start=1):
            weights = zip(columns, row, strict=True)
            self.sources[f"estimate_{number}"] = ", ".join(
                f"{name}: {weight:g}" for name, weight in weights if abs(weight) > 1e-12
            )

    def note_reference(self, image: Map) -> None:
        """Note what places the map that sets the coordinates, and warn of any doubt about it."""
        self.reference, placement = image, image.placement
        self.checks["space"] = placement.space
        if placement.mesh_name:
            self.sources["mesh"] = self.facts.mesh_name = placement.mesh_name
        self.inputs += placement.inputs
        self.facts.template = placement.template
        self.cautions.warn_of([*placement.doubts, *image.doubts])

    def read_mask(self, source: ImageLike | Files, role: str, target: Map) -> Bools:
        """Read a mask onto the grid of `target`, and record its checksum."""
        image = target.open_alike(source, role)
        self.cautions.warn_of(image.doubts)
        inside = image.mask_on(target, self.cautions)
        self.inputs += image.checksums()
        return inside


@dataclass(frozen=True)
class Subjects:
    """The maps behind a group's statistic, and the model that made it of them.

    Attributes
    ----------
    volumes : starts a new pass over the image-shaped maps, exactly as they were fitted.
    model : its `sign_flips` gives null maps.
    """

    volumes: Callable[[], Iterable[Floats]]
    model: GroupModel


@dataclass
class Study:
    """One map, in its image's layout and its own units.

    Attributes
    ----------
    effective_dof : that of the variance estimate, if heavy tails make it less than `dof`.
    smoothness : None if it must be estimated from the map itself.
    noise : a unit-variance draw from the residuals, for carve and split.
    within : the sites that another tool chose, whose peaks are to be reported.
    cohens_d_scale : Cohen's d per unit of height, if the design defines it.
    r_scale : as in `Group`, if the map is a t contrast of a known group.
    cohens_f_scale : the same for Cohen's f, of an F map.
    row_estimates : the estimate of each row of an F contrast, (rows, *shape), if at hand.
    estimate : the contrast's estimate in its own units, shaped like `values`, if at hand.
    error_sd : the root of an F map's denominator, likewise.
    """

    values: Floats
    geometry: Geometry
    mask: Bools
    statistic: Statistic
    smoothness: SmoothnessLike | None
    provenance: Provenance
    title: str
    effective_dof: float | None = None
    noise: Floats | None = None
    roi: Bools | None = None
    within: Bools | None = None
    cohens_d_scale: float | None = None
    estimate: Floats | None = None
    subjects: Subjects | None = None
    r_scale: float | None = None
    cohens_f_scale: float | None = None
    row_estimates: Floats | None = None
    error_sd: Floats | None = None

    @property
    def dof(self) -> float | None:
        """The residual degrees of freedom; None if the variance is known."""
        return self.statistic.dof

    def space(self) -> Space:
        """Return the space of the mask as it now stands."""
        return space_of(self.geometry, self.mask)

    def cut(self, space: Space, part: Part) -> Self:
        """Return the study in one part of its `space`. Every field that is a map must be cut."""
        cut, changes = partial(space.cut, part=part), dict[str, Any]()
        for name in ("values", "mask", "noise", "roi", "within", "estimate", "error_sd"):
            if (values := getattr(self, name)) is not None:
                changes[name] = cut(values)
        if self.row_estimates is not None:
            changes["row_estimates"] = np.array([cut(row) for row in self.row_estimates])
        if (subjects := self.subjects) is not None:
            changes["subjects"] = replace(subjects, volumes=lambda: map(cut, subjects.volumes()))
        if self.smoothness is not None:
            changes["smoothness"] = space.cut_smoothness(as_smoothness(self.smoothness), part)
        return replace(self, geometry=part.geometry, **changes)


def check_statistic_dof(name: str, dof: Any, source: str = "argument") -> Statistic:
    """Return the statistic of this name, if `dof` from `source` are usable as its own."""
    if name == F.name:
        return check_f_dof(dof, source)
    return statistic_named(name, check_dof(dof, source))


def is_pair(dof: Any) -> bool:
    """Whether degrees of freedom were given as for an F map."""
    return isinstance(dof, list | tuple) or getattr(dof, "ndim", 0) > 0


def check_f_dof(dof: Any, source: str = "argument") -> F:
    """Return an F statistic, if `dof` are a usable numerator's and denominator's."""
    if not is_pair(dof) or len(dof) != 2:
        raise InputError(
            f"An F map has two degrees of freedom, but got dof={dof!r}. Give dof=(numerator, "
            "denominator) (--dof K N): the contrast's rank, and the model's residual df."
        )
    numerator = check_number(f"The numerator's dof (from {source})", dof[0], 0)
    if abs(numerator - round(numerator)) <= 1e-3:
        numerator = round(numerator)
    if not 1 <= numerator <= _MOST_NUMERATOR_DOF:
        raise InputError(
            f"The numerator has {numerator:g} degrees of freedom (from {source}), but an F field "
            f"needs a number from 1 to {_MOST_NUMERATOR_DOF}. Give the contrast's rank "
            "first, and the residual df second."
        )
    return F(numerator_dof=numerator, dof=check_dof(dof[1], source) or _KNOWN_VARIANCE)


def check_dof(dof: Any, source: str = "argument") -> float | None:
    """Return usable degrees of freedom; None for infinity, a known variance."""
    if dof is None or (isinstance(dof, float) and dof == math.inf):
        return None
    if is_pair(dof):
        raise InputError(
            f"Only an F map has two degrees of freedom, but got dof={dof!r}. Give one number, or "
            "stat='F' (--stat F)."
        )
    value = check_number(f"dof (from {source})", dof, 0)
    if value < FEWEST_DOF:
        raise InputError(
            f"There are only {value:g} degrees of freedom (from {source}). With fewer than "
            f"{FEWEST_DOF} a t or F field has infinite spikes, and peak inference fails. Use more "
            "subjects or scans."
        )
    return value if value < _KNOWN_VARIANCE else None
