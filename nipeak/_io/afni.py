"""AFNI: the labels and statistics of a bucket, in a HEAD file or a NIfTI extension."""

import html
import re
from numbers import Integral
from typing import NamedTuple

from .._errors import InputError
from .images import Image
from .package import Found, Package
from .tables import parse_number

_EXTENSION_CODE = 4
_CODES = {2: "Correl", 3: "Ttest", 4: "Ftest", 5: "Zscore", 6: "Chisq"}
_KINDS = {
    "Ttest": "t",
    "Zscore": "z",
    "Ftest": "an F map",
    "Correl": "a correlation map",
    "Chisq": "a chi-square map",
}
_SOURCE = "AFNI's attributes in the header"


class _Brick(NamedTuple):
    label: str
    kind: str | None
    dof: float | None


class Afni(Package):
    """One sub-brick of an image, which is chosen by `volume` if there are several."""

    def __init__(self, image: Image, volume: int | str | None) -> None:
        super().__init__(image)
        attributes = _attributes(image)
        self._bricks = _bricks(attributes, image.count) if attributes else []
        #: The chosen volume and the reason, or None if the image has only one.
        self.volume = self._choose(volume)
        self._brick = (
            self._bricks[self.volume.value if self.volume else 0] if self._bricks else None
        )

    def _choose(self, volume: int | str | None) -> Found[int] | None:
        image, labels = self.image, [brick.label for brick in self._bricks]
        listing = "; ".join(
            f"{i}: {b.label!r} ({b.kind or 'not a statistic'})" for i, b in enumerate(self._bricks)
        )
        if volume is not None:
            if isinstance(volume, str) and labels.count(volume) == 1:
                return Found(labels.index(volume), f"argument (label {volume!r})")
            index = (
                int(volume)
                if isinstance(volume, Integral) or re.fullmatch(r"[0-9]{1,9}", str(volume))
                else -1
            )
            if not 0 <= index < image.count:
                choices = listing or f"0 to {image.count - 1}"
                raise InputError(
                    f"The {image.label} has no single volume {volume!r}. Choose one of {choices}."
                )
            return Found(index, "argument")
        if image.count == 1:
            return None
        usable = [i for i, brick in enumerate(self._bricks) if brick.kind in ("z", "t")]
        if len(usable) == 1:
            return Found(
                usable[0], f"the bucket's only z or t statistic ({labels[usable[0]] or usable[0]})"
            )
        if any(brick.kind for brick in self._bricks):
            raise InputError(
                f"The {image.label} is a bucket with {len(usable)} z or t statistics. "
                f"Choose one with volume (--volume), by label or index: {listing}."
            )
        raise InputError(
            f"The {image.label} is a 4D series of {image.count} volumes, not a z or t map. Fit a "
            "model first, use infer_peaks_group for subject maps, or choose one with volume "
            "(--volume)."
        )

    def stat(self) -> Found[str] | None:
        if self._brick is None or not any(brick.kind for brick in self._bricks):
            return None
        return Found(self._brick.kind or "a sub-brick that is not a statistic", _SOURCE)

    def dof(self) -> Found[float] | None:
        if self._brick is None or self._brick.kind != "t" or self._brick.dof is None:
            return None
        return Found(self._brick.dof, _SOURCE)


def _attributes(image: Image) -> dict[str, str]:
    """Return the BRICK_ attributes as text."""
    header = image.nibabel.header
    if hasattr(header, "info"):
        return {
            name: " ".join(map(str, value)) if isinstance(value, list) else str(value)
            for name, value in header.info.items()
        }
    attributes = {}
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == _EXTENSION_CODE:
            # The format is only nearly XML, so that a strict parser would refuse real files.
            for element in extension.content.decode("utf-8", "replace").split("<AFNI_atr")[1:]:
                tag, _, rest = element.partition(">")
                body, closed, _ = rest.partition("</AFNI_atr")
                if closed and (name := re.search(r'atr_name="(BRICK_\w+)"', tag)):
                    pieces = re.findall(r'"([^"]*)"', body) or [body]
                    attributes[name[1]] = html.unescape("".join(pieces))
    return attributes


def _bricks(attributes: dict[str, str], count: int) -> list[_Brick]:
    labels = attributes.get("BRICK_LABS", "").split("~") + [""] * count
    statistics: dict[int, tuple[str, float | None]] = {}
    numbers = [parse_number(word) for word in attributes.get("BRICK_STATAUX", "").split()]
    start = 0
    while start + 3 <= len(numbers):
        index, code, length = numbers[start : start + 3]
        if (
            index is None
            or code is None
            or length is None
            or not 0 <= length <= len(numbers) - start - 3
        ):
            break
        statistics[int(index)] = (
            _CODES.get(int(code), "other"),
            numbers[start + 3] if length >= 1 else None,
        )
        start += 3 + int(length)
    for index, symbol in enumerate(attributes.get("BRICK_STATSYM", "").split(";")):
        if match := re.match(r"\s*(\w+)\(([^,)]*)[,)]", symbol):
            statistics[index] = match[1], parse_number(match[2])
    return [
        _Brick(labels[i], _KINDS.get(statistics[i][0], "another statistic"), statistics[i][1])
        if i in statistics
        else _Brick(labels[i], None, None)
        for i in range(count)
    ]
