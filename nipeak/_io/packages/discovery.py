"""Ask each package's reader about a map, the most trustworthy first."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

from ..._errors import InputError
from ..maps.base import Map
from .afni import Afni
from .base import Found, NotThisPackage, Package
from .bids import Bids
from .freesurfer import FreeSurfer, Glmfit
from .fsl import Feat, Fsl
from .header import Header
from .snpm import Snpm
from .spm import Spm

T = TypeVar("T")
READERS: tuple[type[Package], ...] = (Afni, Spm, Snpm, Feat, Fsl, Glmfit, FreeSurfer, Bids, Header)


class Discovery:
    """What the header of a map, and the files beside it, say about it."""

    def __init__(self, image: Map, volume: int | str | None = None) -> None:
        #: The map that is meant, and why if the file has several.
        index, self.why_chosen = image.choose(volume) or (0, "")
        self.image = image.stored_map(image.indices[index])
        self._files = [list(_readers_of(one)) for one in self.image.per_file()]

    def first(self, question: Callable[[Package], T | None]) -> T | None:
        """Return the first reader's answer that is not None."""
        return _first(self._files[0], question)

    def agreed(self, question: Callable[[Package], Found[T] | None], what: str) -> Found[T] | None:
        """Return the answer, which must be the same for each hemisphere's file that has one."""
        answers = [found for readers in self._files if (found := _first(readers, question))]
        if answers and answers[0].value != answers[-1].value:
            left, right = (f"{found.value} by {found.source}" for found in answers)
            raise InputError(
                f"The two hemispheres of the {self.image.label} differ in their {what}: {left} on "
                f"the left, and {right} on the right. Give the maps of one contrast and model, or "
                "analyse each hemisphere alone."
            )
        return answers[0] if answers else None


def _readers_of(image: Map) -> Iterator[Package]:
    for reader in READERS:
        with suppress(NotThisPackage):
            yield reader(image)


def _first(readers: list[Package], question: Callable[[Package], T | None]) -> T | None:
    return next((answer for answer in map(question, readers) if answer is not None), None)
