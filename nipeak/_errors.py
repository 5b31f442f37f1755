"""The package's one exception and one warning."""

import contextlib
import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from traceback import walk_stack

# The entry points are wrapped by one of contextlib's decorators.
_INTERNAL = (str(Path(__file__).parent), contextlib.__file__)


class InputError(ValueError):
    """An input that nipeak cannot use. The message gives the cause and the remedy.

    Examples
    --------
    >>> import nipeak
    >>> try:
    ...     nipeak.infer_peaks("zstat1.nii.gz", alpha=5)
    ... except nipeak.InputError as error:
    ...     print(error)
    alpha must be a finite number between 0 and 1, but got 5.
    """

    __module__ = "nipeak"


class NipeakWarning(UserWarning):
    """A result was computed, under an assumption that the user should know of.

    `PeakResult.warnings` and the report repeat it, even if it was silenced.

    Examples
    --------
    >>> import warnings, nipeak
    >>> signal = nipeak.simulate.Signal([[10, 10, 10]], heights=9, fwhm=6)
    >>> z_img = nipeak.simulate.Simulator(signal, 4, (21, 21, 21)).z_img(random_state=0)
    >>> with warnings.catch_warnings(action="ignore", category=nipeak.NipeakWarning):
    ...     result = nipeak.infer_peaks(z_img)
    >>> "smoothness" in result.warnings[0]
    True
    """

    __module__ = "nipeak"


class Cautions(list[str]):
    """The warnings of one analysis, kept so that its result can repeat them."""

    def warn(self, message: str) -> None:
        """Record `message`, and issue it from the first caller outside nipeak."""
        self.append(message)
        level = 1
        for frame, _ in walk_stack(inspect.currentframe()):
            if not frame.f_code.co_filename.startswith(_INTERNAL):
                break
            level += 1
        warnings.warn(message, NipeakWarning, stacklevel=level)

    def warn_of(self, doubts: Iterable[str]) -> None:
        """Give each of these warnings."""
        for doubt in doubts:
            self.warn(doubt)
