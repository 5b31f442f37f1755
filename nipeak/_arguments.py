"""The command line's arguments. Nothing heavy is imported, so that help is instant."""

import argparse
from pathlib import Path
from typing import NoReturn

from . import __version__
from ._errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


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

    single = command(
        "map", "Analyse one z or t map. What is not given is read from its header and folder."
    )
    single.add_argument(
        "stat_img", type=Path, metavar="STAT_IMG", help="an unthresholded z or t map"
    )
    single.add_argument("--stat", choices=("z", "t"), help="the map's statistic")
    single.add_argument(
        "--volume", metavar="LABEL", help="label or index of the statistic in a bucket"
    )

    group = command("group", "Fit a group model to subject maps, and analyse its t map.")
    group.add_argument(
        "subject_imgs", type=Path, nargs="+", metavar="IMG", help="one effect map per subject"
    )
    group.add_argument(
        "--design",
        dest="design_matrix",
        type=Path,
        metavar="TSV",
        help="one row per map (default: a one-sample test)",
    )
    group.add_argument(
        "--contrast", metavar="EXPR", help="a column, or an expression such as 'a - b'"
    )

    bids = command("bids", "Analyse every contrast that Nilearn or FitLins saved.")
    bids.add_argument("derivatives_dir", type=Path, metavar="DERIVATIVES_DIR")
    bids.add_argument("out", type=Path, metavar="OUT_DIR")
    bids.add_argument("level", choices=("participant", "group"))
    for name in ("participant", "task", "contrast"):
        flags = [f"--{name}-label", f"--{name}_label", f"--{name}"]
        bids.add_argument(
            *flags, nargs="+", action="extend", metavar="LABEL", help=f"only these {name}s"
        )
    where = bids.add_mutually_exclusive_group()
    where.add_argument(
        "--n-jobs",
        type=int,
        default=1,
        metavar="N",
        help="processes; -1 for all cores (default: 1)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    for each in (single, bids):
        each.add_argument("--dof", type=float, metavar="N", help="degrees of freedom of a t map")
    for each in (single, group):
        each.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
        )
    for each in (single, group, bids):
        each.add_argument(
            "--mask", dest="mask_img", type=Path, metavar="IMG", help="the analysis mask"
        )
        noise = each.add_mutually_exclusive_group()
        noise.add_argument(
            "--fwhm",
            dest="smoothness",
            type=float,
            nargs="+",
            metavar="MM",
            help="the noise's width: one number, or one per voxel axis",
        )
        if each is single:
            noise.add_argument(
                "--residuals", type=Path, nargs="+", metavar="IMG", help="the model's residuals"
            )
        _add_inference_options(each)
    return parser


def _add_inference_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("inference").add_argument
    default = " (default: %(default)s)"
    add(
        "--pre-threshold",
        type=float,
        default=3.1,
        metavar="Z",
        help="candidates' lowest z" + default,
    )
    add(
        "--height-control",
        choices=("pcer", "fdr", "fwer", "none"),
        default="pcer",
        help="error rate" + default,
    )
    add("--alpha", type=float, default=0.05, metavar="P", help="level of that error rate" + default)
    add(
        "--threshold",
        type=float,
        metavar="Z",
        help="a fixed height threshold, in place of the test",
    )
    add(
        "--confidence-level",
        type=float,
        default=0.95,
        metavar="P",
        help="of intervals and regions" + default,
    )
    add(
        "--method",
        choices=("standard", "carve", "split"),
        default="standard",
        help="how peaks are selected" + default,
    )
    add(
        "--gamma",
        type=float,
        default=1.0,
        metavar="G",
        help="variance that carve and split add" + default,
    )
    add(
        "--random-state", type=int, metavar="SEED", help="their seed (default: a new one, recorded)"
    )
    add("--location", choices=("score", "wald"), default="score", help="kind of region" + default)
    add("--two-sided", action="store_true", help="also find minima")
    add("--roi-img", "--roi", type=Path, metavar="IMG", help="search only here")
    add("--atlas", type=Path, metavar="IMG", help="a label image in the map's space")
    add("--atlas-labels", type=Path, metavar="TABLE", help="its table of indices and names")
