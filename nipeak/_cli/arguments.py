"""The command line's arguments. Nothing heavy is imported, so that help is instant."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._errors import InputError
from .._io.atlases import named
from .._options import Settings
from .._views.options import FIGURE_FORMATS
from .output import add_output_options

PLAN, CHECK = "plan-replication", "check-replication"
_SAVED = "a saved result's folder, or its result.json"
_GROUP_SIZES = "a group map's subjects, or each of two groups', for Cohen's d and r"
_RESULTS = "folder for the results"
_TAKE_A_PAIR = {
    "map": ("--dof", "--n-subjects"),
    "bids": ("--n-subjects",),
    PLAN: ("--n-subjects",),
    CHECK: ("--n-subjects", "--other-n-subjects"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _one_or_two(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number, or two") from None
    return numbers if len(numbers) > 1 else numbers[0]


def join_values(argv: Sequence[str]) -> list[str]:
    """Join the words that argparse would otherwise misread.

    ``--dof 2 98`` becomes one value, as an option of several would swallow a path after one
    number. In ``--contrast -age`` the value would be taken for an option.
    """
    words = list(argv)
    for flag in _TAKE_A_PAIR.get(words[0] if words else "", ()):
        if flag in words[:-2]:
            first = words.index(flag) + 1
            if re.fullmatch(r"[0-9]+(\.[0-9]*)?(e[0-9]+)?|inf", words[first + 1]):
                words[first : first + 2] = [f"{words[first].rstrip(',')},{words[first + 1]}"]
    for flag in ("--contrast", "--formula") if words[:1] == ["group"] else ():
        if flag in words[:-1] and not words[(at := words.index(flag)) + 1].startswith("--"):
            words[at : at + 2] = [f"{flag}={words[at + 1]}"]
    return words


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Destinations are the names of the Python arguments."""
    parser = _Parser(
        prog="nipeak",
        description=(
            "Confidence intervals for the height and location of fMRI peaks, valid after selection."
        ),
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nipeak {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "Analyse a bundled real map and a simulated study.")
    demo.add_argument(
        "--out", type=Path, default=Path("nipeak-demo"), metavar="DIR", help="default: %(default)s"
    )
    single = "Analyse one z, t or F map. What is not given is read from its header and folder."
    _add_map(command("map", single))
    _add_group(command("group", "Fit a group model to subject maps, and analyse its t or F map."))
    _add_bids(command("bids", "Analyse every contrast that Nilearn or FitLins saved."))
    plan = "Find the subjects that a replication of a saved result's peaks needs."
    _add_plan(command(PLAN, plan))
    _add_check(command(CHECK, "Judge a saved result's peaks by that of an independent study."))
    return parser


def _add_map(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "stat_img",
        type=Path,
        nargs="+",
        metavar="STAT_IMG",
        help="an unthresholded z, t or F map, or its folder; on a surface, one or both sides",
    )
    add("--stat", choices=("z", "t", "F", "chi2"), help="the map's statistic")
    add("--volume", metavar="LABEL", help="the statistic in a bucket, or the contrast in a folder")
    add("--effect-img", type=Path, metavar="IMG", help="the contrast's estimate (con, cope)")
    _add_pair(parser, "--dof", "degrees of freedom of a t map; two numbers for an F map")
    _add_pair(parser, "--n-subjects", _GROUP_SIZES)
    add("--out", type=Path, required=True, metavar="DIR", help=_RESULTS)
    _add_analysis(parser, takes_residuals=True)


def _add_group(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("subject_imgs", type=Path, nargs="+", metavar="IMG", help="one effect map per subject")
    add(
        "--design",
        dest="design_matrix",
        type=Path,
        metavar="TSV",
        help="a table such as participants.tsv, FSL's design.mat or FreeSurfer's FSGD file "
        "(default: a one-sample test)",
    )
    add(
        "--contrast",
        metavar="EXPR",
        help="a column, an expression such as 'a - b', a formula's term such as 'group:session', "
        "or FSL's design.con; 'a - b; b - c' is an F test",
    )
    add("--formula", metavar="TERMS", help="build the design from a table: 'group * session + age'")
    add(
        "--variance",
        choices=("auto", "pooled", "unequal"),
        default="auto",
        help="one variance for all subjects, or each their own; auto pools where that is harmless",
    )
    add(
        "--null-value",
        type=float,
        default=0.0,
        metavar="X",
        help="a map's value without an effect, such as chance accuracy (default: 0)",
    )
    add(
        "--n-jobs",
        type=int,
        default=-1,
        metavar="N",
        help="threads for --n-resamples (default: all cores)",
    )
    add("--out", type=Path, required=True, metavar="DIR", help=_RESULTS)
    _add_analysis(parser)


def _add_bids(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("derivatives_dir", type=Path, metavar="DERIVATIVES_DIR", help="the fitted models")
    add("out", type=Path, metavar="OUT_DIR", help=_RESULTS)
    add(
        "level", choices=("participant", "group"), help="the maps with a sub- entity, or the others"
    )
    for name in ("participant", "task", "contrast"):
        flags = [f"--{name}-label", f"--{name}_label", f"--{name}"]
        add(*flags, nargs="+", action="extend", metavar="LABEL", help=f"only these {name}s")
    where = parser.add_mutually_exclusive_group().add_argument
    jobs = ("--n-jobs", "--n_cpus", "--n-cpus", "--nprocs")
    where(*jobs, type=int, default=1, metavar="N", help="processes; -1 for all cores (default: 1)")
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--f-contrasts", action="store_true", help="analyse F contrasts too")
    add(
        "--dof",
        type=float,
        metavar="N",
        help="degrees of freedom, for maps whose own are not found",
    )
    _add_pair(parser, "--n-subjects", _GROUP_SIZES)
    _add_analysis(parser)


def _add_analysis(parser: argparse.ArgumentParser, *, takes_residuals: bool = False) -> None:
    """Add what ``map``, ``group`` and ``bids`` share."""
    add = parser.add_argument
    add("--mask", dest="mask_img", type=Path, metavar="IMG", help="the analysis mask")
    add(
        "--mesh",
        type=lambda text: text if text == "fsaverage5" else Path(text).expanduser().absolute(),
        nargs="+",
        metavar="SURF",
        help="for maps on a surface: each hemisphere's white or pial file, or fsaverage5",
    )
    noise = parser.add_mutually_exclusive_group().add_argument
    noise(
        "--fwhm",
        dest="smoothness",
        type=float,
        nargs="+",
        metavar="MM",
        help="the noise's width: one number, or one per voxel axis",
    )
    if takes_residuals:
        noise("--residuals", type=Path, nargs="+", metavar="IMG", help="the model's residuals")
    _add_inference_options(parser)
    add_output_options(parser)


def _add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help=_SAVED)
    add("--power", type=float, default=0.8, help="default: %(default)s")
    add(
        "--search",
        choices=("coordinates", "region", "brain"),
        default="coordinates",
        help="what the replication's test is corrected for (default: %(default)s)",
    )
    add(
        "--peak-id", type=int, metavar="N", help="the peak to plot (default: the first with a plan)"
    )
    _add_replication(parser)


def _add_check(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="FIRST", help=_SAVED)
    add("other", type=Path, metavar="SECOND", help="the replication's")
    add(
        "--max-peaks", type=int, default=6, metavar="N", help="peaks to draw (default: %(default)s)"
    )
    _add_pair(parser, "--other-n-subjects", "as --n-subjects, for the second")
    _add_replication(parser)


def _add_replication(parser: argparse.ArgumentParser) -> None:
    """Add what the plan and the check share."""
    add = parser.add_argument
    add("--alpha", type=float, default=0.05, help="the tests' level (default: %(default)s)")
    sizes = "the first study's subjects, or each of two groups', if its result lacks them"
    _add_pair(parser, "--n-subjects", sizes)
    add("--out", type=Path, metavar="DIR", help="write the whole table and the figure here")
    add("--title", metavar="TEXT", help="for the figure")
    add("--figure-format", choices=FIGURE_FORMATS, default="png", help="default: %(default)s")


def _add_pair(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    """Add an option that takes one number, or two."""
    parser.add_argument(flag, type=_one_or_two, metavar="N", help=text)


def _add_inference_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("inference").add_argument
    for option in fields(Settings):
        flag, kind = "--" + option.name.replace("_", "-"), option.metadata["kind"]
        text = option.metadata["help"]
        if kind is bool:
            add(flag, action="store_true", help=text)
            continue
        text += "" if option.default is None else " Default: %(default)s."
        values = {"type": kind, "metavar": option.metadata["metavar"]}
        if isinstance(kind, tuple):  # its choices, of which None is typed as "none"
            choices = ["none" if choice is None else choice for choice in kind]
            values = {"type": type(choices[0]), "choices": choices}
        add(flag, default=option.default, help=text, **values)
    add("--roi-img", "--roi", type=Path, metavar="IMG", help="search only here")
    add(
        "--within-img",
        "--within",
        type=Path,
        metavar="IMG",
        help="report the peaks in these voxels, which another tool may have chosen from these data",
    )
    add(
        "--atlas",
        type=lambda text: text if named.is_word(text) else Path(text),
        metavar="NAME|IMG",
        help=f"a label or probability image in the map's space, or one of {named.LISTING}",
    )
    add("--atlas-labels", type=Path, metavar="TABLE", help="its table of indices and names")
