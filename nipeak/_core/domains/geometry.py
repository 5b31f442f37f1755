"""Where the positions of a domain lie, relative to its sites and to each other."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints


class Geometry(ABC):
    """The meaning of a *position*: a row of floats that nothing else interprets."""

    @abstractmethod
    def site(self, position: Floats) -> Ints:
        """Return the flat index of the site nearest each position."""

    @abstractmethod
    def position(self, sites: Ints) -> Floats:
        """Return the positions of sites with these flat indices."""

    @abstractmethod
    def enclosing_sites(self, position: Floats) -> Ints:
        """Return flat indices (n, m) of the sites around each position; one, repeated, if on it."""

    @abstractmethod
    def interpolate(self, values: Floats, position: Floats) -> Floats:
        """Return a map's value at each position, linearly from the sites in the mask."""

    @abstractmethod
    def embed(self, position: Floats) -> Floats:
        """Return points whose Euclidean distances are those of nearby positions, in mm."""

    def nearest(self, options: Floats, position: Floats) -> Ints:
        """Return the index of the one of `options` that is nearest each position."""
        from scipy.spatial import KDTree  # slow to import

        return np.asarray(KDTree(self.embed(options)).query(self.embed(position))[1])

    def read(self, values: NDArray[Any], position: Floats) -> NDArray[Any]:
        """Return a map's value at the site nearest each position."""
        return np.asarray(values.reshape(-1)[self.site(position)])
