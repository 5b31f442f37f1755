"""A result's map as a field again, and the places in it of another result's rows and regions."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._core.arrays import Bools, Floats, bounding_box, lookup
from .._core.detection.joint_null import join_nulls
from .._core.detection.null_model import NullModel
from .._core.domains.mesh import charts
from .._core.stat_map import StatMap
from .._errors import Cautions
from .._record import Record
from .._spaces.regions import Region
from .._spaces.surface import Surface
from .._spaces.volume import Grid
from .._views.memo import once_per_record

# On the z scale. Below it, noise on the foot of a high peak would often give a top of its own.
_LOWEST_TOP = 4.0


class _AlreadyGiven(Cautions):
    """The analysis has given these warnings, and its result repeats them."""

    def warn(self, message: str) -> None:
        return


class PartMap(ABC):
    """The map of a record of one part. A `source` is such a record too, in the same space.

    Positions are those of the core's domain for this map.
    """

    def __init__(self, part: Record) -> None:
        self.space = space = part.sole_part
        self._fwhm = np.nanmean(part.smoothness.fwhm)
        z = np.where(space.mask, space.to_core(part.values, float), 0.0)
        z[space.mask] = part.statistic.units().to_z(z[space.mask])
        settings = replace(part.settings, as_published=False)
        roughness = space.smoothness_to_core(part.smoothness)[1]
        self.domain = space.domain(z, roughness, settings, _AlreadyGiven())
        self.stat_map = StatMap(z, self.domain, part.statistic.law(part.effective_dof))
        #: The peaks of ``sign * map`` that stand clear of noise, whatever the table's threshold.
        self.tops = cache(partial(self.stat_map.peaks_of, self.stat_map.field, _LOWEST_TOP))

    @abstractmethod
    def carry(self, space: Any, position: Floats) -> tuple[Floats, Bools]:
        """Return where positions in a source's `space` lie here, and whether the mask has each."""

    @abstractmethod
    def rows(self, source: Record) -> tuple[Floats, Bools]:
        """Return the same for the rows of `source`."""

    @abstractmethod
    def region(self, source: Record, row: int) -> tuple[Floats, Bools]:
        """Return the same for points that are spread through a row's region."""

    def region_sites(self, source: Record, row: int) -> Bools:
        """Return the sites of the mask that a row's region reaches."""
        position, known = self.region(source, row)
        sites = np.zeros_like(self.domain.mask)
        sites.flat[self.domain.geometry.site(position[known])] = True
        return sites & self.domain.mask

    def z_at(self, position: Floats) -> Floats:
        """Return the map at each position, from the nearest site where it cannot be interpolated.

        Linear interpolation will not do, since it flattens a peak and averages the noise.
        """
        geometry = self.domain.geometry
        z, around = geometry.read(self.stat_map.z, position), geometry.enclosing_sites(position)
        between = (around != around[:, :1]).any(axis=1) & self.is_smooth(position)
        if between.any():
            z[between] = self.stat_map.field.derivatives(position[between])[0]
        return z

    def is_smooth(self, position: Floats) -> Bools:
        """Return where the field between sites is known: not on the edge, nor if it is rough."""
        inside = self.domain.geometry.read(self.domain.mask, position)
        return np.asarray(inside & ~self.space.on_rim(position) & (not self.domain.peaks_on_sites))

    def is_clipped(self, position: Floats, sign: int) -> Bools:
        """Return which positions lie on or beside a flat top of ``sign * map``."""
        return self.domain.geometry.read(self.stat_map.flat_tops(sign).sites, position)

    def distance(self, start: Floats, ends: Floats) -> Floats:
        """Return how far each end is from one position, in a straight line, in the noise's FWHM."""
        steps = self.space.to_world(ends) - self.space.to_world(start)
        return np.asarray(np.linalg.norm(steps, axis=1) / self._fwhm)

    def sites_within(self, start: Floats, distance: float) -> Bools:
        """Return the sites of the mask that are at most so far from one position."""
        sites = self.domain.mask.copy()
        position = self.domain.geometry.position(np.flatnonzero(sites))
        sites[self.domain.mask] = self.distance(start, position) <= distance
        return sites

    def null_model(self, sites: Bools, *, bonferroni: bool = False) -> NullModel:
        """Return the law of a one-sided search of these sites, without signal."""
        count = int(np.count_nonzero(sites)) if bonferroni or self.domain.peaks_on_sites else None
        return NullModel(0.0, self.domain.resels(sites), self.stat_map.law, 1, count)


class _Voxels(PartMap):
    """Voxels are matched by their world coordinates, so the grids may differ."""

    space: Grid

    def carry(self, space: Grid, position: Floats) -> tuple[Floats, Bools]:
        position, within = self.space.from_world(space.to_world(position))
        return position, within & lookup(self.space.mask, position)

    def rows(self, source: Record) -> tuple[Floats, Bools]:
        return self.carry(source.grid, source.grid.from_world(source.peak_points())[0])

    def region(self, source: Record, row: int) -> tuple[Floats, Bools]:
        """Count a point as known if the mask has any voxel around it: two grids' edges differ."""
        position, within = self.space.from_world(source.region_points(row))
        within &= ((position > -1) & (position < self.space.mask.shape)).all(axis=1)
        around = self.domain.geometry.enclosing_sites(position)
        inside = self.space.mask.flat[around]
        # Such a point is moved to that voxel, since the map is zero outside its mask.
        moved = inside.any(axis=1) & ~lookup(self.space.mask, position)
        position[moved] = self.domain.geometry.position(around[moved, inside[moved].argmax(axis=1)])
        return position, within & inside.any(axis=1)

    def region_sites(self, source: Record, row: int) -> Bools:
        """Add the voxels between the region's points, which a finer grid has."""
        sites = super().region_sites(source, row)
        if sites.any():
            box = bounding_box(sites)
            voxels = np.argwhere(self.space.mask[box]) + [side.start for side in box]
            region = Region(source.locations[row], source.grid)
            sites[tuple(voxels[region.contains(self.space.to_world(voxels * 1.0))].T)] = True
        return sites


class _Vertices(PartMap):
    """Vertices are matched by hemisphere and number, so the meshes' coordinates may differ."""

    space: Surface

    def rows(self, source: Record) -> tuple[Floats, Bools]:
        vertices = source.surface.sites_around(source.table)[:, 0]
        return self.carry(source.surface, charts.positions(vertices))

    def region(self, source: Record, row: int) -> tuple[Floats, Bools]:
        return self.carry(source.surface, source.locations[row].sample())

    def carry(self, space: Surface, position: Floats) -> tuple[Floats, Bools]:
        sides, numbers = space.cortex.locate(charts.split(position)[0])
        starts = {side: own.start for side, own in self.space.cortex.slices.items()}
        present = np.array([side in starts for side in sides], bool)
        own = (np.array([starts.get(side, 0) for side in sides], int) + numbers) * present
        return charts.positions(own), present & self.space.mask[own]


@once_per_record
def maps_of(record: Record) -> dict[str, PartMap]:
    """Return the map of each of a result's parts, by its kind."""
    kinds: dict[str, type[_Voxels | _Vertices]] = {"volume": _Voxels, "surface": _Vertices}
    return {part.space.kind: kinds[part.space.kind](part) for part in record.parts()}


def whole_null(record: Record) -> NullModel:
    """Return the law of a one-sided search of a result's whole mask, without signal."""
    return join_nulls([each.null_model(each.domain.mask) for each in maps_of(record).values()])
