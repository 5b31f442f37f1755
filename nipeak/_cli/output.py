"""What a command writes and prints. Nothing heavy is imported until a result is in hand."""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from .._progress import working
from .._views.options import COORDINATE_SPACES, FIGURE_FORMATS, ViewOptions

if TYPE_CHECKING:
    from .._result import PeakResult


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `Output`."""
    add = parser.add_argument_group("output").add_argument
    add("--no-report", dest="report", action="store_false", help="skip the report and figures")
    add("--title", metavar="TEXT", help="for the report, the figures and the table's caption")
    add(
        "--bg-img",
        type=Path,
        metavar="IMG",
        help="the anatomy behind slices (default: the MNI template, if the map is in its space)",
    )
    add(
        "--all-peaks",
        dest="distinct_only",
        action="store_false",
        help="draw every peak, and not only the distinct ones and the top of each activation",
    )
    add("--max-peaks", type=int, metavar="N", help="draw only the strongest N peaks")
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the summary's columns, by their names in peaks.tsv, in place of the usual ones",
    )
    add(
        "--coordinate-space",
        choices=COORDINATE_SPACES,
        help="the map's space, for the texts and the meta-analysis files, if its header lacks it",
    )
    add(
        "--figure-format",
        choices=FIGURE_FORMATS,
        default=Output.figure_format,
        help="write the figures in this format too (default: %(default)s alone)",
    )
    for name, kind, metavar, text in (
        ("min_distance", float, "MM", "list a lesser peak only this far from its cluster's others"),
        ("max_lesser", int, "N", "list at most N lesser peaks under each main one"),
        ("max_per_cluster", int, "N", "add no lesser peak to a cluster that has N rows"),
    ):
        flag, default = "--" + name.replace("_", "-"), getattr(Output, name)
        add(
            flag, type=kind, default=default, metavar=metavar, help=f"{text} (default: {default:g})"
        )


@dataclass(frozen=True)
class Output(ViewOptions):
    """The options that shape a command's files, and not its numbers."""

    report: bool = True

    @classmethod
    def take(cls, options: dict[str, Any]) -> Self:
        """Remove these options from the parsed arguments, and check them before any analysis."""
        own = {option.name: options.pop(option.name) for option in fields(cls)}
        if own["bg_img"] is not None:
            from .._io.maps.volume import VolumeMap

            own["bg_img"] = own["bg_img"].expanduser().absolute()
            VolumeMap(own["bg_img"], "background image").read()
        if own["columns"] is not None:
            from .._views.text.columns import check_names

            own["columns"] = [name for word in own["columns"] for name in word.split(",") if name]
            check_names(own["columns"])
        return cls(**own)

    @working("Saving the result")
    def save(
        self, result: PeakResult, folder: Path, prefix: str = "", fingerprint: str | None = None
    ) -> None:
        """Write a result with its views, whole or not at all."""
        from .._store.saving import save_record

        if self.report:
            from .._views.report.report import report_files as view_files
        else:  # which imports nothing slow
            from .._views.text.exports import export_files as view_files

        views = view_files(result._record, self)
        save_record(result._record, folder, views, prefix=prefix, fingerprint=fingerprint)

    def show(self, result: PeakResult, folder: Path) -> None:
        """Print a saved result's warnings and table, and where to look next."""
        from .._views.text.printout import printout

        for warning in result.warnings:
            print("nipeak: warning:", warning, file=sys.stderr)
        page = folder / ("report.html" if self.report else "peaks.tsv")
        print(f"{printout(result._record, self)}\n\nOpen {page}")
