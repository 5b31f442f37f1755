"""Settings that make a command quicker, and that a library must not impose on its caller."""

import atexit
import gc
import sys
from importlib import import_module, util

#: SciPy and nibabel import these on their way in, though an analysis has no use for them.
_SELDOM_USED = ("numpy.f2py", "numpy.testing", "urllib.request")


def tune_process(*, one_map: bool) -> None:
    """Spare a process that is the command's own some housekeeping."""
    # The garbage collector would go through the imported modules again and again, and once more
    # on the way out. Only a run over many maps makes enough garbage to need it often.
    gc.set_threshold(1_000_000 if one_map else 50_000, 2, 10)
    atexit.register(gc.freeze)
    if one_map:
        for name in _SELDOM_USED:
            _load_when_used(name)


def _load_when_used(name: str) -> None:
    package, _, own_name = name.rpartition(".")
    parent = import_module(package)
    spec = None if name in sys.modules else util.find_spec(name)
    if spec and spec.loader:
        spec.loader = util.LazyLoader(spec.loader)
        module = sys.modules[name] = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, own_name, module)
