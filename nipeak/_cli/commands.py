"""The ``nipeak`` command."""

import io
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import InputError, NipeakWarning
from .._progress import working
from .arguments import CHECK, PLAN, build_parser, join_values
from .output import Output
from .process import tune_process

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``nipeak`` command from Python.

    Parameters
    ----------
    argv : list of str, optional
        The words after ``nipeak``. By default, those of this process.

    Returns
    -------
    int
        The exit code: 0 on success, 2 for a mistake in the input, 1 if a file could not be
        written or some maps of a BIDS run failed, and 130 if it was interrupted.

    Examples
    --------
    >>> from nipeak.cli import main
    >>> main(["map", "no_such_map.nii", "--out", "peaks"])
    2
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels and paths may not fit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # A mistake gets one line, so nibabel's own remarks on a damaged header are held back.
    nibabel_log = logging.getLogger("nibabel.global")
    nibabel_log.addFilter(_never)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NipeakWarning)  # printed from the result instead
            words = join_values(sys.argv[1:] if argv is None else argv)
            options = vars(build_parser().parse_args(words))
            if argv is None:
                tune_process(one_map=options["command"] != "bids")
            return _run(options)
    except (InputError, OSError) as error:
        print("nipeak: error:", *str(error).split(), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("nipeak: interrupted. Finished results are intact.", file=sys.stderr)
        return 130
    finally:
        nibabel_log.removeFilter(_never)


def _never(_: logging.LogRecord) -> bool:
    return False


def _run(options: dict[str, Any]) -> int:
    from .._io.formats.atomic import check_folder

    if (command := options.pop("command")) in (PLAN, CHECK):
        from . import replication

        return replication.run(command, options)
    out = options.pop("out").expanduser()
    check_folder(out)
    if command == "demo":
        from .demo import run_demo

        run_demo(out)
        return 0
    output = Output.take(options)
    for name in ("height_control", "cluster_control"):
        if options[name] == "none":
            options[name] = None
    for name in ("stat_img", "mesh"):  # each is one file, or one for each hemisphere
        if len(options.get(name) or ()) == 1:
            (options[name],) = options[name]
    if command == "bids":
        from .bids.run import run_bids

        return run_bids(out, options, output)

    with working("Starting"):
        from .._api import infer_peaks, infer_peaks_group

        result = infer_peaks(**options) if command == "map" else infer_peaks_group(**options)
        output.save(result, out)
    output.show(result, out)
    return 0
