"""The statistic of a map, with its degrees of freedom.

It is chosen once, when the inputs are read. Other code asks it for what it needs.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from ._core.laws.base import Law
from ._core.laws.fisher import Fisher, fisher
from ._core.laws.gaussian import GAUSSIAN
from ._core.laws.student import student

#: Degrees of freedom as users see them: one number, or F's numerator and denominator.
Degrees = float | tuple[float, float]


@dataclass(frozen=True)
class Statistic:
    """What z, t and F have in common.

    Attributes
    ----------
    name : "z", "t" or "F".
    signed : whether the statistic has a sign, and so tests a contrast with a single estimate.
    dof : the residual degrees of freedom; None if the variance is known.
    """

    name: ClassVar[str]
    signed: ClassVar[bool] = True

    dof: float | None

    @property
    def degrees(self) -> Degrees | None:
        """The degrees of freedom, in the form of `PeakResult.dof`."""
        return self.dof

    @property
    def named_degrees(self) -> dict[str, float | None]:
        """The degrees of freedom by the names of their columns, the numerator's first."""
        return {"dof": self.dof}

    @property
    def degrees_text(self) -> str:
        """The degrees of freedom for a sentence: "19", "2, 98", or "" if there are none."""
        return ", ".join(f"{dof:g}" for dof in self.named_degrees.values() if dof is not None)

    @property
    def height_scale(self) -> str:
        """The name of the scale that heights and effects are on."""
        return "z" if self.dof is None else "t"

    def law(self, effective_dof: float | None = None) -> Law:
        """Return the distribution of the field. Heavy tails give it a lower `effective_dof`."""
        return GAUSSIAN if self.dof is None else student(self.dof, effective_dof)

    def units(self, effective_dof: float | None = None) -> Law:
        """Return the law that converts the map's own values to z and back."""
        return self.law(effective_dof)


class Z(Statistic):
    """A z map. If it has `dof`, it was converted from a t map, and follows that map's law."""

    name = "z"

    def units(self, effective_dof: float | None = None) -> Law:
        return GAUSSIAN


class T(Statistic):
    """A t map."""

    name = "t"


@dataclass(frozen=True)
class F(Statistic):
    """An F map. Either of its degrees of freedom may be fractional."""

    name = "F"
    signed = False

    dof: float
    numerator_dof: float

    @property
    def degrees(self) -> tuple[float, float]:
        whole = round(self.numerator_dof)
        return whole if whole == self.numerator_dof else self.numerator_dof, self.dof

    @property
    def named_degrees(self) -> dict[str, float | None]:
        return dict(zip(("numerator_dof", "dof"), self.degrees, strict=True))

    @property
    def height_scale(self) -> str:
        return "sqrt(F)" if self.numerator_dof == 1 else f"sqrt({self.numerator_dof:g}F)"

    def law(self, effective_dof: float | None = None) -> Fisher:
        return fisher(*self.degrees, effective_dof)


def statistic_named(name: str, degrees: Any) -> Statistic:
    """Return the statistic that has this `name` and these `degrees`, which are not checked."""
    if name == F.name:
        return F(numerator_dof=degrees[0], dof=degrees[1])
    return {Z.name: Z, T.name: T}[name](degrees)
