"""AFNI: the statistics of a bucket, the estimate that goes with each, and 3dttest++'s sets."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._core.arrays import Floats
from ..formats.contents import CHI_SQUARE, KINDS, T_TEST, Z_SCORE
from ..maps.base import DerivedSeries, Map, Series
from .base import Z_OF_F, Found, Package, declared_f_dof

_SOURCE = "AFNI's attributes in the header"
# The ends of labels in the buckets of 3dDeconvolve, 3dREMLfit, 3dttest++, 3dMEMA and 3dLME.
_STATISTIC = re.compile(r"(.*?)(?:_Tstat|_Zscr|[: ][tZ])|[tZ]")
_ESTIMATES = ("_Coef", "_mean", ":b", "")
_OF_F = re.compile(r"(.*?)(?:_Fstat|[:_ ]F|[_ ]Chi-sq)")
_FIXED_DOF = (
    "3dLMEr converts each F test to a chi-square with 2 degrees of freedom, whatever the "
    "test's own were. The p-values of peaks assume a test of 2 rows, and are only approximate for "
    "another."
)


class Afni(Package):
    """One sub-brick of a bucket, which is AFNI's word for a file of several statistics."""

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        self._brick = image.content
        self._intent = self._brick.intent if self._brick.by_afni else None
        self.halves_p = self.converted_from_t = self._intent == Z_SCORE

    def stat(self) -> Found[str] | None:
        if self._intent is None:
            return None
        if self._intent == Z_SCORE and _OF_F.fullmatch(self._brick.name):
            return Found(Z_OF_F, _SOURCE)
        other = "another statistic" if self._intent else "a sub-brick that is not a statistic"
        is_converted = self._intent == CHI_SQUARE and "3dLMEr" in self.image.history
        return Found(KINDS.get(self._intent, other), _SOURCE, _FIXED_DOF if is_converted else "")

    def dof(self) -> Found[float] | None:
        known = self._intent == T_TEST and self._brick.parameters
        return Found(self._brick.parameters[0], _SOURCE) if known else None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        return declared_f_dof(self._intent or 0, self._brick.parameters, _SOURCE)

    def contrast_name(self) -> str | None:
        match = _STATISTIC.fullmatch(self._brick.name) or _OF_F.fullmatch(self._brick.name)
        return re.sub(r"(_GLT)?#0$|_GLT$", "", match[1]) if match and match[1] else None

    def as_fitted(self, residuals: Series) -> Series | None:
        """Return the part of 3dttest++'s residuals that this sub-brick's test has.

        Whatever the test, its file holds set A less its own mean, and then set B less its own.
        """
        history = f"{self.image.history}\n{residuals.first.history}"
        commands = " ".join(re.findall(r"3dttest\+\+ .*", history.replace("\\n", "\n")))
        is_labelled = residuals.first.content.name.startswith("Ares")
        if not (is_labelled or "-setB" in commands) or not (size := _size_of_set_a(residuals)):
            return None
        rest, volumes = residuals.count - size, residuals.volumes
        if own := self._own_set(commands):
            start, count = (0, size) if own == "A" else (size, rest)
            note = f", set {own} alone"
            return DerivedSeries(
                residuals, lambda: islice(volumes(), start, start + count), count, note
            )
        dof = self.dof()
        if size != rest or not (dof.value < size if dof else " -paired" in commands):
            return None

        def differences() -> Iterator[Floats]:
            pairs = zip(volumes(), islice(volumes(), size, None), strict=False)
            return (first - second for first, second in pairs)

        return DerivedSeries(residuals, differences, size, ", the differences of a paired test")

    def _own_set(self, commands: str) -> str | None:
        """Return "A" or "B" if the sub-brick tests one set alone, and not their difference."""
        means = [
            c.name.removesuffix("_mean") for c in self.image.contents if c.name.endswith("_mean")
        ]
        fitting = []
        for letter, index in (("A", 1), ("B", 2)):
            if len(means) == 3:  # the whole bucket, which has the difference first
                name = means[index]
            else:
                found = re.search(rf"-(?:label|set){letter} +([^\s.+/]+)(?!\S)", commands)
                name = found[1][:12] if found else f"Set{letter}"
            if self._brick.name.startswith(f"{name}_"):
                fitting.append((len(name), letter))
        return max(fitting)[1] if fitting else None

    def effect(self) -> Found[Map] | None:
        match, index = _STATISTIC.fullmatch(self._brick.name), self.image.indices[0]
        if match is None or index == 0:
            return None
        before = self.image.contents[index - 1]  # every one of those programs puts it here
        names = [match[1] + end for end in _ESTIMATES] if match[1] else ["mean", "Coef"]
        if (before.by_afni and before.intent) or before.name not in names:
            return None
        return Found(self.image.stored_map(index - 1), f"the sub-brick {before.name!r}")


def _size_of_set_a(residuals: Series) -> int | None:
    """Return the number of volumes that first sum to zero, if that is not all of them."""
    total, squares = np.zeros(residuals.first.shape), 0.0
    for count, volume in enumerate(islice(residuals.volumes(), residuals.count - 2), start=1):
        volume = np.nan_to_num(volume, posinf=0, neginf=0)
        total, squares = total + volume, squares + float(np.sum(volume**2))
        if np.sum(total**2) < 1e-4 * squares / count:
            return count
    return None
