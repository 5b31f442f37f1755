"""Settings that make a command quicker, and that a library must not impose on its caller."""

import atexit
import gc
import sys
from importlib import util


def tune_process(*, one_map: bool) -> None:
    """Spare a process that is the command's own some housekeeping."""
    # The garbage collector would go through the imported modules again and again, and once more
    # on the way out. Only a run over many maps makes enough garbage to need it often.
    gc.set_threshold(1_000_000 if one_map else 50_000, 2, 10)
    atexit.register(gc.freeze)
    if one_map:
        _put_off_numpys_tools()


def _put_off_numpys_tools() -> None:
    """Load NumPy's Fortran and test tools only when used. Importing SciPy copies all its names."""
    import numpy

    for name in ("f2py", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
