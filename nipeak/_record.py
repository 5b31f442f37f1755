"""Everything a result holds, for the code that shows and stores it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ._core.arrays import Bools, Floats, Ints
from ._core.domains.mesh.vertex_region import VertexRegion
from ._core.group_model.summary import Group
from ._core.regions import Region
from ._errors import InputError
from ._options import Settings
from ._spaces.base import Part, Space
from ._spaces.smoothness import Smoothness
from ._spaces.surface import Surface
from ._spaces.volume import Grid
from ._statistic import Statistic


@dataclass
class Facts:
    """What an analysis did, where that depended on its inputs as well as its settings.

    `Record.sources` says such things in words, for people. Code reads these fields instead.

    Attributes
    ----------
    interpolated : whether peaks were found between sites. Those of a rough map are not.
    roi_size : the number of the mask's sites in the region of interest, if one was given.
    smoothness_given : whether the smoothness was an argument, and not estimated or read.
    bootstrapped : whether the effects rest on a bootstrap of the subjects too.
    mesh_name : that of the mesh's files, for a map on a surface.
    resels : the size of the search in resels, in its highest dimension.
    contrast_name : the contrast's name, as the package that made the map wrote it.
    template : the coordinates' space, if the map's header or name gives it, such as "MNI".
    group : the subjects behind the map; None at the first level, or if they are not known.
    effect_method : "bayes" or "moderated"; None for a result saved in format 1 or 2.
    of_parts : for each kind of part of the space, its own values of some of the fields above.
    """

    interpolated: bool = True
    roi_size: int | None = None
    smoothness_given: bool = False
    bootstrapped: bool = False
    mesh_name: str | None = None
    resels: float | None = None
    contrast_name: str | None = None
    template: str | None = None
    group: Group | None = None
    effect_method: str | None = None
    of_parts: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.group, dict):  # as it was saved
            self.group = Group(**self.group)


class SubjectValues(NamedTuple):
    """The subjects' maps at each row's highest site.

    Attributes
    ----------
    values : (rows, maps), in the order of the design's rows.
    estimates : the contrast's observed estimate there; NaN for an F test.
    """

    values: Floats
    estimates: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """The contents of a `PeakResult`.

    `locations` has the region of each row of `table`, in the core's terms for `space`.
    `values` is the map on its own sites and in its own units, zero outside the mask. `shares`
    has each row's share of each atlas structure, if there is an atlas. `chosen` marks the
    sites whose peaks are reported, if significant clusters or `within_img` chose them.

    `checks` holds plain data for the report, each entry only where it is known:

    - "space": "template", "aligned", "scanner" or "unknown", as the header claims;
    - "design": its "columns", its "rows" and the "contrast", as lists;
    - "subjects": for each, its "name", the "voxels_lost" from the mask to it alone, its
      "residual_share" of the residual sum of squares, whether it is "outlying", and (from
      format 3 on) a "fingerprint" of its values.
    """

    table: pd.DataFrame
    candidates: pd.DataFrame
    locations: list[Region]
    space: Space
    values: Floats
    smoothness: Smoothness
    settings: Settings
    threshold: float
    stat_threshold: float
    statistic: Statistic
    effective_dof: float | None
    title: str
    sources: dict[str, str]
    inputs: list[dict[str, str]]
    warnings: list[str]
    versions: dict[str, str]
    facts: Facts
    shares: list[dict[str, float]] | None = None
    checks: dict[str, Any] = field(default_factory=dict)
    chosen: Bools | None = None
    subject_values: SubjectValues | None = None

    @property
    def group(self) -> Group | None:
        """The subjects behind the map, if they are known."""
        return self.facts.group

    @property
    def stat(self) -> str:
        """The statistic's name."""
        return self.statistic.name

    @property
    def grid(self) -> Grid:
        """The space, for what can only be done with voxels."""
        if not isinstance(self.space, Grid):
            raise InputError("This result is on a surface, and has no voxels. Use plot_surface.")
        return self.space

    @property
    def surface(self) -> Surface:
        """The space, for what can only be done on a mesh."""
        if not isinstance(self.space, Surface):
            raise InputError("This result is not on a surface. Use plot_glass_brain.")
        return self.space

    @property
    def sole_part(self) -> Part:
        """The space of a record that has only one part, as each of `parts` has."""
        (part,) = self.space.parts
        return part

    def spaces_of_rows(self) -> list[Part]:
        """Return the part of the space that each row lies in."""
        return [self.space.parts[index] for index in self._part_of_rows]

    @cached_property
    def _part_of_rows(self) -> Ints:
        return self.space.part_of_rows(self.table)

    def parts(self) -> list["Record"]:
        """Return a record for each part of the space, with its own rows and their ``peak_id``."""
        return [self.part(part.kind) for part in self.space.parts]

    def part(self, kind: str) -> "Record":
        """Return the record of the "volume" or "surface" part; itself if it has no such part."""
        space, kinds = self.space, [part.kind for part in self.space.parts]
        if kind not in kinds or (part := space.parts[kinds.index(kind)]) is space:
            return self
        rows, candidates = (
            np.flatnonzero(space.part_of_rows(table) == kinds.index(kind))
            for table in (self.table, self.candidates)
        )
        return replace(
            self,
            table=self.table.iloc[rows].reset_index(drop=True),
            candidates=self.candidates.iloc[candidates].reset_index(drop=True),
            locations=[self.locations[row] for row in rows],
            shares=self.shares and [self.shares[row] for row in rows],
            subject_values=None,
            space=part,
            values=space.cut(self.values, part),
            chosen=None if self.chosen is None else space.cut(self.chosen, part),
            smoothness=space.cut_smoothness(self.smoothness, part) or self.smoothness,
            facts=replace(self.facts, **self.facts.of_parts[kind]),
        )

    def peak_sites(self) -> Ints:
        """Return the flat index in `values` of each row's highest site, in a record of one part."""
        around = self.sole_part.sites_around(self.table)
        heights = self.table["selection_z"].to_numpy()[:, None] * self.values.flat[around]
        return np.asarray(around[np.arange(len(around)), heights.argmax(axis=1)])

    def subjects_at_peaks(self) -> SubjectValues:
        """Return `subject_values`, for what cannot do without them."""
        if self.subject_values is None:
            raise InputError(
                "This result has no subjects' values: it is of a single map, is as_published, or "
                "was saved by an earlier release. Give the subjects' maps to infer_peaks_group."
            )
        return self.subject_values

    def region_points(self, row: int) -> Floats:
        """Return (n, world axes) points spread evenly through a row's region."""
        index = int(self._part_of_rows[row])
        return self.space.parts[index].region_points(self.locations[row])

    def vertex_regions(self) -> list[VertexRegion]:
        """Return the `locations` of a result on a surface."""
        return cast(list[VertexRegion], self.locations)

    def peak_points(self) -> Floats:
        """Return each row's world coordinates."""
        return np.array([self.table[axis] for axis in "xyz"[: self.space.world_ndim]], float).T

    def region_labels(self, *, distinct_only: bool = False, most: int | None = None) -> Ints:
        """Return a map of the ``peak_id`` of the nearest peak whose region holds each site.

        Past the `most` strongest rows, one that is not distinct may get only its own site.
        """
        if distinct_only and "distinct" not in self.table:
            raise InputError(
                "This result was saved before nipeak told distinct peaks from others. Run the "
                "analysis again, or leave out distinct_only."
            )
        return self.space.join([part._labels(distinct_only, most) for part in self.parts()])

    def _labels(self, distinct_only: bool, most: int | None) -> Ints:
        distinct = np.array(self.table.get("distinct", np.zeros(len(self.table))), bool)
        rows, whole = np.flatnonzero(distinct | (not distinct_only)), distinct.copy()
        whole[rows[:most]] = True
        ids = self.table["peak_id"].to_numpy()
        return self.space.parts[0].label_regions(
            [self.locations[row] for row in rows], self.peak_points()[rows], ids[rows], whole[rows]
        )
