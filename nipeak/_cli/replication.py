"""The commands that plan and judge a replication."""

import sys
import warnings
from typing import Any

from .._errors import NipeakWarning
from .._io.formats.atomic import check_folder, write_files
from .._io.formats.tables import to_tsv
from .._replication.check import compare
from .._replication.plan import plan
from .._replication.text import comparison_printout, comparison_text, plan_printout
from .._store.loading import load_record
from .._views.options import ViewOptions
from .arguments import PLAN


def run(command: str, options: dict[str, Any]) -> int:
    """Print what a command finds, and write its files if there is a folder for them."""
    if out := options["out"] and options["out"].expanduser():
        check_folder(out)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NipeakWarning)
        printout, files = (_plan if command == PLAN else _check)(options)
    for warning in caught:
        print("nipeak: warning:", warning.message, file=sys.stderr)
    if out:
        write_files(out, files, (), f"{command}-")
        printout += "\n\n" + "\n".join(f"Open {out / name}" for name in files)
    print(printout)
    return 0


def _plan(options: dict[str, Any]) -> tuple[str, dict[str, bytes]]:
    record = load_record(options["result"].expanduser())
    found = plan(record, *(options[name] for name in ("power", "alpha", "search", "n_subjects")))
    files = {"replication_plan.tsv": to_tsv(found.table).encode()}
    if options["out"] and (options["peak_id"] is not None or len(found.rows_with_curves)):
        from matplotlib.figure import Figure

        from .._replication.figures import draw_power
        from .._views.figures.files import encode

        figure = draw_power(found, found.row_of(options["peak_id"]), options["title"], Figure())
        kind = options["figure_format"]
        files[f"replication_power.{kind}"] = encode(figure, kind)
    return plan_printout(found), files


def _check(options: dict[str, Any]) -> tuple[str, dict[str, bytes]]:
    view = ViewOptions(title=options["title"], max_peaks=options["max_peaks"])
    first, second = (load_record(options[name].expanduser()) for name in ("result", "other"))
    found = compare(first, second, options["n_subjects"], options["other_n_subjects"])
    files = {
        "replication.tsv": to_tsv(found.table).encode(),
        "replication.txt": f"{comparison_text(found, options['alpha'])}\n".encode(),
    }
    if options["out"] and len(found.table):
        from matplotlib.figure import Figure

        from .._replication.figures import draw_comparison
        from .._views.figures.files import encode

        figure = draw_comparison(found, view, Figure())
        files[f"replication.{options['figure_format']}"] = encode(figure, options["figure_format"])
    return comparison_printout(found, options["alpha"]), files
