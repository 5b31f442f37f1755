"""SnPM: the description in the header, and the mask and contrast beside the map."""

import re

from ..maps.base import Files, Map
from .base import ESTIMATES, Found, NotThisPackage, Package, pair_of

_DESCRIPTION = re.compile(r"(SmVar )?([TF])_\{([0-9]{1,9})(?:,([0-9]{1,9}))?\} statistic")
_SOURCE = "SnPM's description in the header"
# SnPM gives these files the description of the statistic that they go with.
_OTHERS = {
    "con+": ESTIMATES,
    "con-": ESTIMATES,
    "conse": "a map of standard errors",
    "mask": "a mask",
}


class Snpm(Package):
    """A statistic map of the Statistical nonParametric Mapping toolbox."""

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        if not (said := _DESCRIPTION.match(image.description)):
            raise NotThisPackage
        self._said, self._stem = said, image.name.split(".")[0]

    def stat(self) -> Found[str] | None:
        if self._stem in _OTHERS:
            return Found(_OTHERS[self._stem], "SnPM's file name")
        if self._said[2] == "F":
            return Found("a pseudo-F map" if self._said[1] else "F", _SOURCE)
        pseudo = "a pseudo-t map, whose variance was smoothed so that it follows no t distribution"
        return Found(pseudo if self._said[1] else "t", _SOURCE)

    def dof(self) -> Found[float] | None:
        return Found(float(self._said[3]), _SOURCE) if self._said[2] == "T" else None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        if self._said[2] != "F" or self._said[1]:
            return None
        return pair_of([float(self._said[3]), float(self._said[4] or 0)], _SOURCE)

    def mask(self) -> Files | None:
        return self.image.find("mask")

    def effect(self) -> Found[Map] | None:
        if self._stem not in ("snpmT+", "snpmT-"):
            return None
        return self._effect_in(self.image.find("con" + self._stem[-1]))
