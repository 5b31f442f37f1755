"""What an analysis package's reader can tell about a map."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from ..._core.arrays import Floats
from ..._errors import InputError
from ..._spaces.smoothness import Smoothness
from ..formats.contents import CHI_SQUARE, F_TEST, KINDS
from ..maps.base import Files, Map, Series
from ..maps.meshes import MeshLike

T = TypeVar("T")

#: The kinds of map, besides "z", "t" and "F", that can be converted to one of those.
#: They are worded to stand in messages.
Z_OF_F = "an F map converted to z"
LOG_P = "a map of signed -log10 p"
LOG_P_OF_F = "an F map converted to -log10 p"
CHI2 = KINDS[CHI_SQUARE]
#: Two kinds that every package writes, and that cannot be analysed.
ESTIMATES, VARIANCES = "a map of effect estimates", "a variance map"


class NotThisPackage(Exception):
    """Raised on making a reader for a map that its package did not write."""


class Found(NamedTuple, Generic[T]):
    """A value, and where it came from in words, and a warning if it may be wrong."""

    value: T
    source: str
    doubt: str = ""


class ResidualFiles(NamedTuple):
    """Residual images, and a design that must still be regressed out of them."""

    files: Files | list[Path]
    leftover: Floats | None = None


class FittedDesign(NamedTuple):
    """A design matrix, its columns' names, and the map's contrast; that is empty if unknown.

    It is `of_group` if its rows are subjects' maps, and not scans.
    """

    values: Floats
    columns: list[str]
    contrast: Floats
    of_group: bool = False


class Contrast(NamedTuple):
    """A map in an output folder, and what the `volume` argument may call it.

    Attributes
    ----------
    name, title, aliases : the package's name for it, the user's, and any others.
    signed : whether it is of a t test.
    is_main : False for a second form of a contrast that is listed already, as z is of t.
    """

    path: Path
    name: str
    title: str = ""
    aliases: tuple[str, ...] = ()
    signed: bool = True
    is_main: bool = True


class Package:
    """A reader that knows nothing; each package's reader overrides what it knows.

    Each method is called only if the user did not give that value, so an argument
    gets past a damaged file. Files are found and opened through `image`, so that what a
    reader knows holds for a volume and for a surface alike.

    Attributes
    ----------
    halves_p : whether this package's z of an F has half of its p value, and so is never negative.
    converted_from_t : whether its z maps come from a t test on as many df as its residuals have.
    """

    halves_p = converted_from_t = False

    def __init__(self, image: Map) -> None:
        self.image = image

    def stat(self) -> Found[str] | None:
        """Return "z", "t", "F", another kind above, or a noun phrase for any other image."""
        return None

    def original(self) -> Files | None:
        """Return the F map that this one was converted from."""
        return None

    def conversion_doubt(self, z: Floats, rows: float) -> str | None:
        """Return a warning if this package's z of an F with so many rows cannot be undone."""
        return None

    def contrast_name(self) -> str | None:
        """Return the name that the user gave the contrast."""
        return None

    def template(self) -> str | None:
        """Return the name of the space that the coordinates are in."""
        return None

    def dof(self) -> Found[float] | None:
        """Return the degrees of freedom of the t map, or of the one behind a z map."""
        return None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        """Return those of the F map's numerator and denominator, or of the one behind a z map."""
        return None

    def mask(self) -> Files | None:
        """Return the analysis mask."""
        return None

    def residuals(self) -> ResidualFiles | None:
        """Return the model's residuals."""
        return None

    def as_fitted(self, residuals: Series) -> Series | None:
        """Return the residuals of this map's own test, if the package saves others."""
        return None

    def effect(self) -> Found[Map] | None:
        """Return the contrast's estimate."""
        return None

    def design(self) -> FittedDesign | None:
        """Return the model's design."""
        return None

    def smoothness(self) -> Found[Smoothness] | None:
        """Return the package's own estimate of the noise's smoothness."""
        return None

    @staticmethod
    def contrasts_in(folder: Path) -> list[Contrast]:
        """Return the maps in one of this package's output folders."""
        return []

    @staticmethod
    def mesh_of(path: Path) -> MeshLike:
        """Return the mesh that the map at this path was made on, if there is one to be found."""
        return None

    def _effect_in(self, files: Files | None) -> Found[Map] | None:
        if files is None:
            return None
        return Found(self.image.open_alike(files, "effect map"), found_with_map(files))

    def _values_in(self, files: Files | None) -> Floats | None:
        """Return another of the model's maps, flat; None if it is missing or damaged."""
        try:
            return self.image.open_alike(files, "statistic map").read().ravel() if files else None
        except InputError:
            return None


def pair_of(numbers: Sequence[float | None], source: str) -> Found[tuple[float, float]] | None:
    """Return an F map's degrees of freedom, if these are two positive numbers."""
    positive = [float(number) for number in numbers if number is not None and number > 0]
    return Found((positive[0], positive[1]), source) if len(positive) == len(numbers) == 2 else None


def declared_f_dof(
    intent: int, numbers: Sequence[float | None], source: str
) -> Found[tuple[float, float]] | None:
    """Return those of an F map, or of the F that a chi-square map is k times: k, and infinity."""
    if intent == CHI_SQUARE:
        return pair_of([*numbers[:1], math.inf], source)
    return pair_of(numbers, source) if intent == F_TEST else None


def found_with_map(files: Files) -> str:
    """Say where a file came from that the user did not name."""
    first = files if isinstance(files, Path) else next(iter(files.values()))
    return f"{first.name}, found with the map"
