"""What the pipeline asks of the space that a map lives in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints
from ..location_tests.score import ScoreTest
from ..location_tests.summit import SummitTest
from ..peaks import Field, FlatTops, Peaks
from ..regions import Region
from .geometry import Geometry
from .graph import Graph

#: The width of the kernel that averages a site's surround, over that of the noise's kernel.
#: Narrower ones are noisier, and wider ones blur the signal; 1 to 1.6 do about as well.
SURROUND_WIDTH = 1.3


class Surround(NamedTuple):
    """Maps that describe each site's neighbourhood.

    Attributes
    ----------
    mean : the weighted mean of the map there, over a kernel of `SURROUND_WIDTH`.
    correlation, squared_correlation : the same mean of the noise's correlation with the
        site, and of that correlation's square.
    slope : the map's squared gradient, over its variance on each axis in pure noise.
    in_mask : the kernel's weight that lies in the mask, up to a constant.
    """

    mean: Floats
    correlation: Floats
    squared_correlation: Floats
    slope: Floats
    in_mask: Floats

    def noise_sd(self, sites: Ints, variance_share: Floats) -> Floats:
        """Return the standard deviation of `mean` at these flat indices.

        Under a whole Gaussian kernel its variance is a power of its correlation with the site.
        That holds closely where the mask cuts the kernel, and exactly for a lone site.
        """
        own, squared = (
            each.reshape(-1)[sites]
            ** (np.log1p(k * SURROUND_WIDTH**2) / np.log1p(k * SURROUND_WIDTH**2 / 2))
            for k, each in enumerate((self.correlation, self.squared_correlation), start=1)
        )
        return np.asarray(np.sqrt(own + variance_share * (squared - own)))


class Shell(NamedTuple):
    """A field on a shell around each of n points.

    `values` and `weights` are (n, m). Each row of weights sums to one, or to zero if the
    shell lies outside the mask. `error` is the weighted mean's standard deviation in noise.
    """

    values: Floats
    weights: Floats
    error: Floats

    @classmethod
    def of(cls, values: Floats, inside: Bools, sphere: Floats) -> Self:
        """Weight alike the points `inside` the mask. `sphere` is (m, d), in correlation lengths."""
        weights = inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
        correlation = np.exp(-((sphere[:, None] - sphere) ** 2).sum(axis=-1) / 2)
        return cls(values, weights, np.sqrt(((weights @ correlation) * weights).sum(axis=1)))


F = TypeVar("F", bound=Field)


class Domain(ABC, Generic[F]):
    """Smooth noise on a masked set of *sites*, such as voxels or vertices.

    A map is an array shaped like `mask`. What does not depend on the noise is in two parts:
    `geometry` interprets positions between the sites, and `graph` says which sites touch.
    Vectors and matrices at a position are in the domain's own frame there.
    """

    mask: Bools
    ndim: int
    geometry: Geometry
    graph: Graph
    #: Whether peaks lie only on sites, so that their number bounds the error rates too.
    peaks_on_sites = False

    @abstractmethod
    def field(self, values: Floats) -> F:
        """Return the smooth field through a map."""

    @abstractmethod
    def flat_tops(self, values: Floats) -> FlatTops:
        """Return where a map's positive peaks are clipped."""

    @abstractmethod
    def peaks(self, field: F, above: float, sign: int, flat: FlatTops) -> Peaks:
        """Return the peaks of ``sign * field`` higher than `above`, one for each flat top."""

    @abstractmethod
    def ascend(self, field: F, start: Floats, sign: Ints) -> Peaks:
        """Return the top of ``sign * field`` above each position, "edge" if it is not smooth."""

    @abstractmethod
    def shell(self, field: F, position: Floats, radius: float) -> Shell:
        """Sample a field at `radius` correlation lengths from each position."""

    @abstractmethod
    def gradient_covariance(self, position: Floats) -> Floats:
        """Return Lambda, (n, d, d), at each position."""

    @abstractmethod
    def resels(self, within: Bools) -> Floats:
        """Return the d + 1 resel counts of a set of sites."""

    @abstractmethod
    def nested_resels(self, depth: NDArray[np.uint8]) -> Floats:
        """Return those (d + 1, m) of the sites whose `depth` is at least 1, 2 and so on to m."""

    @abstractmethod
    def draw_noise(self, rng: np.random.Generator) -> Floats:
        """Return a map of unit-variance noise with this domain's smoothness."""

    @abstractmethod
    def offset(self, start: Floats, end: Floats) -> Floats:
        """Return the (n, d) step from each start to its end."""

    @abstractmethod
    def resel_density(self) -> Floats:
        """Return a map of each site's size in resels."""

    @abstractmethod
    def surround(self, values: Floats) -> Surround:
        """Return what each site's neighbourhood shows of a map."""

    @abstractmethod
    def surround_mean(self, values: Floats) -> Floats:
        """Return the surround's mean alone."""

    @abstractmethod
    def ellipsoid(self, position: Floats, form: Floats) -> Region:
        """Return the offsets h from one position with h' form h <= 1; none, if `form` is NaN."""

    @abstractmethod
    def score_regions(self, tests: Sequence[ScoreTest], field: F) -> list[Region]:
        """Return the connected positions that each test accepts around its peak."""

    @abstractmethod
    def summit_regions(self, tests: Sequence[SummitTest], field: F) -> list[Region]:
        """Return the positions on a hill that each test accepts, and its peak's own."""
