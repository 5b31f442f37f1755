"""Confidence intervals for the height and location of fMRI peaks, valid after selection.

Start with `infer_peaks`. The names in ``__all__`` are the public interface; modules
whose names start with an underscore may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import InputError, NipeakWarning

__version__ = "0.2.2"

__all__ = [
    "Ellipsoid",
    "InputError",
    "NipeakWarning",
    "Peak",
    "PeakResult",
    "Region",
    "Report",
    "Smoothness",
    "Viewer",
    "estimate_smoothness",
    "infer_peaks",
    "infer_peaks_array",
    "infer_peaks_glm",
    "infer_peaks_group",
    "load_result",
    "simulate",
]

if TYPE_CHECKING:
    from . import simulate
    from ._api import (
        estimate_smoothness,
        infer_peaks,
        infer_peaks_array,
        infer_peaks_glm,
        infer_peaks_group,
    )
    from ._peak import Peak
    from ._result import PeakResult, load_result
    from ._spaces.regions import Ellipsoid, Region
    from ._spaces.smoothness import Smoothness
    from ._views.report.page import Report, Viewer
else:

    def __getattr__(name: str) -> object:
        """Import a public name on first use, so that ``import nipeak`` costs nothing."""
        if name == "simulate":
            return import_module(".simulate", __name__)
        if name in __all__:
            for home in ("._api", "._result", "._spaces.regions", "._views.report.page"):
                module = import_module(home, __name__)
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module 'nipeak' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
