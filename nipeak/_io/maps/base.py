"""What the studies and the packages' readers ask of a map, whichever space it is on."""

import copy
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from nibabel.spatialimages import SpatialImage

from ..._core.arrays import Bools, Floats
from ..._errors import Cautions, InputError
from ..._progress import progress
from ..._spaces.geometry import Geometry
from ..checks import masks
from ..formats.contents import CHI_SQUARE, F_TEST, KINDS, T_TEST, Z_SCORE, Content
from ..formats.files import distinct_names, input_record
from .sides import is_surface_name

ImageLike = str | os.PathLike[str] | SpatialImage
SeriesLike = ImageLike | Sequence[ImageLike]
#: A map that was found on disk: its file, or each hemisphere's.
Files = Path | dict[str, Path]
_MOST_LISTED = 100


@dataclass(frozen=True)
class Placement:
    """What a result should record of how a map's values were placed in the brain.

    Attributes
    ----------
    space : what the header claims: "template", "aligned", "scanner" or "unknown".
    template : "MNI" or "Talairach", if the header says which.
    mesh_name, inputs : the name of any mesh, and the records of its checksums.
    doubts : warnings, such as that left and right are a guess.
    """

    space: str = "unknown"
    mesh_name: str = ""
    inputs: list[dict[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    template: str | None = None


class Map(ABC):
    """One map or several, from one source, whose header has been checked.

    `opening.open_map` chooses the subclass. A *site* is a voxel or a vertex. The methods that are
    not abstract suit any map on a mesh, and a volume has its own.

    Attributes
    ----------
    role, name, label : what it is to the analysis ("mask"), its file's name, and both in one.
    path : the file that the data are read from, or the first of two; None for data in memory.
    shape, geometry : that of one map's values, and the affine or mesh that places them.
    contents : what the header says of each map that the source stores.
    indices : which of those stored maps this one stands for.
    description, history : the header's free text, and the commands that it records.
    doubts : warnings about how it was read, such as that a side was assumed.
    """

    site: ClassVar[str]
    sites: ClassVar[str]
    several: ClassVar[str] = "holds {} map(s)"  # for messages

    role: str
    name: str
    label: str
    path: Path | None
    shape: tuple[int, ...]
    geometry: Geometry
    contents: list[Content]
    indices: Sequence[int]
    description: str = ""
    history: str = ""
    doubts: Sequence[str] = ()

    @property
    def count(self) -> int:
        """The number of maps."""
        return len(self.indices)

    @property
    def content(self) -> Content:
        """What the header says of the first of them."""
        return self.contents[self.indices[0]]

    def stored_map(self, index: int) -> Self:
        """Return one of the stored maps on its own."""
        one = copy.copy(self)
        one.indices = [index]
        return one

    @property
    @abstractmethod
    def placement(self) -> Placement:
        """Where `geometry` came from, and any doubt about it."""

    @abstractmethod
    def read(self, index: int | None = None) -> Floats:
        """Return map `index` as a new float64 array; with None, the only map."""

    def volumes(self) -> Iterator[Floats]:
        """Yield each map in turn."""
        return map(self.read, range(self.count))

    def checksums(self) -> list[dict[str, str]]:
        """Return a record of the role, name and SHA-256 of each file, or of the data."""
        return [input_record(self.role, *each) for each in self._checksums().items()]

    @abstractmethod
    def _checksums(self) -> dict[str, str]:
        """Return each SHA-256 by that name."""

    def choose(self, volume: int | str | None) -> tuple[int, str] | None:
        """Return which map the `volume` argument means, and why; None if there is no choice."""
        contents = [self.contents[index] for index in self.indices]
        names, intents = [c.name for c in contents], [c.intent for c in contents]
        # One intent for every volume, as NIfTI has, does not make a series a set of statistics.
        is_bucket = any(names) or len(set(intents)) > 1 or contents[0].by_afni
        listing = "; ".join(
            f"{i}: {name!r} ({KINDS.get(code, 'not a statistic')})"
            if any(intents)
            else f"{i} {name}"
            for i, (name, code) in enumerate(zip(names[:_MOST_LISTED], intents, strict=False))
            if is_bucket
        )
        if volume is not None:
            if isinstance(volume, str) and names.count(volume) == 1:
                return names.index(volume), f"argument (label {volume!r})"
            is_index = isinstance(volume, Integral) or re.fullmatch(r"[0-9]{1,9}", str(volume))
            if not (is_index and 0 <= int(volume) < self.count):
                choices = listing or f"0 to {self.count - 1}"
                raise InputError(
                    f"The {self.label} has no single volume {volume!r}. Choose one of {choices}."
                )
            return int(volume), "argument"
        if self.count == 1:
            return None
        for kind, codes in (("z or t", (Z_SCORE, T_TEST)), ("F", (F_TEST, CHI_SQUARE))):
            usable = [i for i, code in enumerate(intents) if code in codes and is_bucket]
            if len(usable) == 1:
                (only,) = usable
                return only, f"the bucket's only {kind} statistic ({names[only] or only})"
            if usable:
                raise InputError(
                    f"The {self.label} is a bucket with {len(usable)} {kind} statistics. "
                    f"Choose one with volume (--volume), by label or index: {listing}."
                )
        raise InputError(
            f"The {self.label} {self.several.format(self.count)}, not one z or t map. Fit a model "
            "first, use infer_peaks_group for subject maps, or choose one with volume (--volume)"
            f"{': ' if listing else ''}{listing}."
        )

    def per_file(self) -> list[Self]:
        """Return a copy for each hemisphere's file, with that file's `path` and `contents`."""
        return [self]

    # The other maps of the same analysis.

    @abstractmethod
    def find(self, *stems: str) -> Files | None:
        """Return the first map of this kind with one of these paths, relative to its folder."""

    def is_alike(self, path: Path) -> bool:
        """Whether a file's name shows that it is on the same kind of space."""
        return is_surface_name(path)

    @abstractmethod
    def open_alike(self, source: Any, role: str) -> "Map":
        """Open a map that goes with this one, such as its mask."""

    @abstractmethod
    def open_series_alike(self, source: Any, role: str) -> "Series":
        """Open a series that goes with this map, such as its residuals."""

    def on_grid_of(self, other: "Map") -> bool:
        """Whether the two maps' sites coincide."""
        return other.geometry is self.geometry

    # Checks that need to know which sites are neighbours.

    def is_filled(self, values: Floats) -> Bools:
        """Return the usable sites where `values` are finite and not zero."""
        return np.asarray(np.isfinite(values) & (values != 0))

    def has_data(self, values: Floats, within: Bools | None = None) -> Bools:
        """Return the sites of `within` where a subject's or residual `values` are not blank."""
        return self.is_filled(values) if within is None else self.is_filled(values) & within

    @abstractmethod
    def find_data(
        self, values: Floats, within: Bools | None, cautions: Cautions, *, signed: bool
    ) -> tuple[Floats, Bools]:
        """Return a statistic with any infinite tops made flat, and its sites with data.

        A z or t map is `signed`, and an F map is not.
        """

    @abstractmethod
    def check_signed(self, values: Floats, data: Bools, blank: int, cautions: Cautions) -> None:
        """Raise if `values` cannot be a z or t map. `blank` counts the sites without data."""

    def check_background(self, background: Floats, data: Bools, cautions: Cautions) -> None:  # noqa: B027
        """Warn if the values that were left out of a statistic may have changed the others."""

    def mask_on(self, target: "Map", cautions: Cautions) -> Bools:
        """Read this map as a mask, on the sites of `target`."""
        return masks.binarize(self.read(), masks.surface_cutoff, self.label, self.sites, cautions)

    def put_on(self, inside: Bools, target: "Map", cautions: Cautions) -> Bools:
        """Carry a set of this map's sites over to those of `target`."""
        return inside


class Series:
    """Maps on one grid or mesh, read one at a time.

    `pairs_merged` says whether some were named twice, by their header and by their data file.
    `note` says what was done to the maps since they were read.
    """

    pairs_merged, note = False, ""

    def __init__(self, images: Sequence[Map]) -> None:
        self.images, self.first = images, images[0]
        self.count = sum(image.count for image in images)

    def names(self) -> list[str]:
        """Return a name for each map."""
        paths = [image.path for image in self.images if image.path]
        files, names = iter(distinct_names(paths)), list[str]()
        for image in self.images:
            name = next(files) if image.path else ""
            for index in image.indices:
                volume = f"[{index}]" if len(image.contents) > 1 else ""
                names.append(name + volume if name else f"map {len(names) + 1}")
        return names

    def volumes(self) -> Iterator[Floats]:
        """Yield every map in turn."""
        volumes = (volume for image in self.images for volume in image.volumes())
        yield from progress(volumes, f"Reading {self.first.role}s", self.count)

    def checksums(self) -> list[dict[str, str]]:
        """Return `Map.checksums` of every source."""
        return [record for image in self.images for record in image.checksums()]


class DerivedSeries(Series):
    """Maps that are computed from those of another series, each time that they are read."""

    def __init__(
        self, series: Series, volumes: Callable[[], Iterator[Floats]], count: int, note: str
    ) -> None:
        super().__init__(series.images)
        self._volumes, self.count, self.note = volumes, count, note

    def volumes(self) -> Iterator[Floats]:
        return self._volumes()


def listed(source: Any, role: str) -> list[Any]:
    """Return the sources in an argument that may be one or a list of them."""
    single = isinstance(source, str | np.ndarray) or not hasattr(source, "__iter__")
    if not (sources := [source] if single else list(source)):
        raise InputError(f"The list of {role}s is empty. Check the pattern that made it.")
    return sources


def first_file(folder: Path, stems: Sequence[str], suffixes: Sequence[str]) -> Path | None:
    """Return the first file that exists of these stems and suffixes, from a folder."""
    names = (stem + suffix for stem in stems for suffix in suffixes)
    files = (Path(os.path.normpath(folder / name)) for name in names)
    return next((file for file in files if file.is_file()), None)
