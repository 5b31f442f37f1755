"""What the code around the core asks of the voxels or vertices that a map lives on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._core.arrays import Bools, Floats, Ints
from .._core.domains.base import Domain
from .._core.domains.sums import ResidualSums
from .._core.regions import Quadric
from .._core.regions import Region as Location
from .._errors import Cautions
from .._options import Settings
from .geometry import Cortex, Geometry
from .regions import Ellipsoid, Region
from .smoothness import Smoothness


class Space(ABC):
    """The voxels or vertices (the *sites*) of a mask.

    A map has two layouts: its image's, and the core's, which a grid crops and turns. The
    core analyses a space one `Part` at a time. Most spaces are their own single part.

    Attributes
    ----------
    kind : "volume", "surface" or "grayordinates". The store and the views find their code by it.
    site, sites : the words for one site and for several.
    image_mask, mask : the mask in the image's layout, and in the core's.
    world_ndim : the number of world coordinates.
    resolution : a site's typical width in mm.
    cortex : the mesh, if there is one.
    """

    kind: ClassVar[str]
    site: ClassVar[str]
    sites: ClassVar[str]

    image_mask: Bools
    mask: Bools
    world_ndim: int
    resolution: float
    cortex: Cortex | None = None

    def to_core(self, array: NDArray[Any], dtype: Any = None) -> NDArray[Any]:
        """Copy an image-shaped array (with any trailing axes) to the core's sites."""
        return np.array(array, dtype)

    def to_image(self, array: NDArray[Any], fill: ArrayLike = 0) -> NDArray[Any]:
        """Invert `to_core`, with `fill` where the core has no sites."""
        return array.copy()

    @abstractmethod
    def residual_sums(self) -> ResidualSums:
        """Return empty sums, from which the smoothness can be estimated."""

    @abstractmethod
    def estimate_smoothness(
        self, sums: ResidualSums, valid: Bools, dof: float, *, local: bool
    ) -> Smoothness:
        """Estimate the smoothness from filled `residual_sums`, at the core's `valid` sites."""

    @abstractmethod
    def image(self, values: NDArray[Any]) -> Any:
        """Wrap values in the image's layout as the kind of image that users expect."""

    def label_image(self, labels: Ints) -> Any:
        """Wrap the output of `label_regions` as an image."""
        return self.image(labels)

    @property
    @abstractmethod
    def parts(self) -> Sequence["Part"]:
        """The parts that have data. The methods below are as for a space that has only one."""

    def cut(self, array: NDArray[Any], part: "Part") -> NDArray[Any]:
        """Return a part of an image-shaped array, in that part's own image layout."""
        return array

    def join(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Invert `cut`, given an array for each part."""
        return arrays[0]

    def cut_smoothness(self, smoothness: Smoothness, part: "Part") -> Smoothness | None:
        """Return what a smoothness says of a part, if anything."""
        return smoothness._of_part(part.kind) or smoothness

    def join_smoothness(self, parts: Sequence[Smoothness]) -> Smoothness:
        """Invert `cut_smoothness`."""
        return parts[0]

    def place_columns(self, part: "Part", position: Floats) -> dict[str, Any]:
        """Return what a table needs, besides coordinates, to say where a part's positions are."""
        return {}

    def part_of_rows(self, table: pd.DataFrame) -> Ints:
        """Return the index of the part that each row lies in, by its `place_columns`."""
        return np.zeros(len(table), np.intp)


class Part(Space):
    """A space that is one domain of the core, and whose positions it can place in the world.

    Attributes
    ----------
    geometry : what the part was made from.
    ndim : the dimension of the core's domain.
    size_ndim : the power of mm that sizes are in.
    unit_size : the core's unit of volume or area, in mm to that power.
    site_centres : the words for the sites' positions.
    region_column, cluster_column : the table's names for the two sizes.
    """

    site_centres: ClassVar[str]
    region_column: ClassVar[str]
    cluster_column: ClassVar[str]

    geometry: Geometry
    ndim: int
    size_ndim: int
    unit_size: float

    @property
    def parts(self) -> Sequence["Part"]:
        """The space itself."""
        return [self]

    @abstractmethod
    def to_world(self, points: Floats) -> Floats:
        """Convert the core's positions to world coordinates."""

    def region_points(self, location: Location) -> Floats:
        """Return (n, world axes) points spread evenly through one of the core's regions."""
        return self.to_world(location.sample())

    @property
    @abstractmethod
    def size(self) -> float:
        """The mask's volume or area, in mm to the power `size_ndim`."""

    @abstractmethod
    def components(self, inside: Bools) -> Ints:
        """Label the connected pieces of some sites from 1, in the image's layout."""

    @abstractmethod
    def sites_around(self, table: pd.DataFrame) -> Ints:
        """Return the sites that enclose each row's peak, as flat indices of the image's layout."""

    @abstractmethod
    def semi_axes(self, ellipsoid: Quadric) -> Floats:
        """Return an ellipsoid's half-lengths in mm, longest first; NaN if it is unbounded."""

    @abstractmethod
    def on_rim(self, position: Floats) -> Bools:
        """Return which positions are at the mask's outermost sites."""

    @abstractmethod
    def roughness_of(self, z: Floats, variance: float | None = None) -> Floats:
        """Estimate one Lambda, in the core's units, from a z map alone."""

    def estimate_smoothness(
        self, sums: ResidualSums, valid: Bools, dof: float, *, local: bool
    ) -> Smoothness:
        """Estimate the smoothness from filled `residual_sums`, at the core's `valid` sites."""
        return self.smoothness_from_core(sums.gradient_covariance(valid, dof, local=local))

    @abstractmethod
    def smoothness_from_core(self, matrices: Floats) -> Smoothness:
        """Wrap an estimate of Lambda in the core's units, (d, d) or one per site."""

    @abstractmethod
    def smoothness_to_core(self, smoothness: Smoothness) -> tuple[Smoothness, Floats]:
        """Return `smoothness` as it applies to this space, and its Lambda in the core's units."""

    @abstractmethod
    def domain(
        self, z: Floats, gradient_covariance: Floats, settings: Settings, cautions: Cautions
    ) -> Domain[Any]:
        """Return the core's domain for a z map, and warn if the sites do not suit the map."""

    @abstractmethod
    def label_regions(
        self, locations: Sequence[Location], peaks: Floats, ids: Ints, whole: Bools
    ) -> Ints:
        """Label each site, in the image's layout, with the nearest peak whose region holds it.

        The arguments have an entry for each peak, strongest first: its region, its world
        coordinates, its label, and whether its whole region is needed or only its own site.
        """

    @abstractmethod
    def public_regions(self, location: Location, *, wald: bool) -> tuple[Region, Ellipsoid]:
        """Return one of the core's regions as users get it, and an ellipsoid that holds it."""
