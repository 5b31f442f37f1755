"""The methods paragraph for a paper, a few sentences for each step of the analysis."""

from ..._record import Record
from ..coordinates import standard_space
from ..options import ViewOptions
from . import captions, numbers, terms
from .model import model_sentences
from .numbers import level, number
from .references import cited_in
from .selection import selection_of

#: How each kind of space is interpolated.
_INTERPOLATION = {
    "volume": "with a quintic spline",
    "surface": "by local polynomials along the surface",
}
_PARTS = {"volume": " in the subcortex", "surface": " in the cortex"}


def methods_text(record: Record, options: ViewOptions) -> tuple[str, list[str]]:
    """Return a methods paragraph for a paper, and the works that it cites."""
    selection = selection_of(record)
    bonferroni = not record.facts.interpolated and not record.settings.n_resamples
    sentences = [
        *model_sentences(record),
        *_map(record),
        *_search(record),
        *_added_noise(record),
        *selection.methods(),
        *["Where the noise was rough, Bonferroni's bound was used if it was lower."] * bonferroni,
        *([selection.clusters()] if len(record.table) else []),
        *_effects(record),
        *_location(record),
        *_reporting(record, options),
    ]
    paragraph = " ".join(sentences)
    return paragraph, cited_in(paragraph)


def _map(record: Record) -> list[str]:
    published, degrees = record.settings.as_published, record.statistic.degrees_text
    behind = "" if terms.is_converted(record) else "from a t map with "
    basis = "which builds on Green and Taylor (2025)."
    if published:
        basis = (
            "by the procedure of Green and Taylor (2025) as published, with only its misprints "
            "corrected. Effects and distinct peaks are additions to that procedure."
        )
    which = f"{record.stat} map" + f" ({behind}{degrees} degrees of freedom)" * bool(degrees)
    how = ", and ".join(_interpolation(record, part) for part in record.parts())
    sentences = [
        f"Peak inference was done with nipeak {record.versions['nipeak']}, {basis}",
        f"The {which} was {'converted to z and ' * terms.is_converted(record)}{how}.",
    ]
    if published and degrees:
        sentences.append(
            "It was then taken as a z map, with no allowance for its degrees of freedom."
        )
    if record.effective_dof not in (None, record.statistic.dof):
        sentences.append(
            f"To allow for heavy-tailed residuals, intervals and regions used "
            f"{record.effective_dof:.1f} effective degrees of freedom."
        )
    return sentences


def _within(record: Record, part: Record) -> str:
    """Name one part of a whole CIFTI file. Any other map has only one."""
    return "" if part is record else _PARTS[part.space.kind]


def _interpolation(record: Record, part: Record) -> str:
    site, where = part.space.site, _within(record, part)
    if part.facts.interpolated:
        return f"interpolated {_INTERPOLATION[part.space.kind]}{where}"
    return f"analysed {site} by {site}{where}, as its noise was too rough to interpolate"


def _search(record: Record) -> list[str]:
    parts, digits = record.parts(), numbers.place_digits(record)
    widths = " and ".join(
        " x ".join(number(width, digits) for width in part.smoothness.fwhm)
        + f" mm{_within(record, part)}"
        for part in parts
    )
    resels = " and ".join(
        f"{part.facts.resels:,.1f} resels{_within(record, part)}"
        for part in parts
        if part.facts.resels
    )
    mean = "a mean" if any(part.smoothness.is_local for part in parts) else "a"
    source = "" if record.facts.smoothness_given else f" ({record.sources['smoothness']})"
    return [
        f"The noise had {mean} FWHM of {widths}{source}.",
        f"Inference was over {terms.search(record)}{f' ({resels})' * bool(resels)}.",
        *["No peak, cluster or region crossed the border of a structure."]
        * ("structure" in record.table),
    ]


def _added_noise(record: Record) -> list[str]:
    settings = record.settings
    return [
        "Peaks were selected on the map plus noise of the same covariance (data "
        f"{'carving' if settings.method == 'carve' else 'splitting'}, gamma = "
        f"{settings.gamma:g}, seed {settings.random_state})."
    ] * (settings.method != "standard")


def _effects(record: Record) -> list[str]:
    """Describe the method that made the result's effects, which may be an earlier release's."""
    if "effect" not in record.table or record.table.empty:
        return []
    how = "empirical Bayes (Efron, 2011)"
    if record.facts.bootstrapped:
        how += ", combined with a bootstrap of the subjects (Davenport and Nichols, 2020)"
    if record.facts.effect_method == "moderated":
        how += " with a moderated variance (Smyth, 2004)"
    standardizer = record.sources.get("Cohen's d")
    miss = f"{100 - record.settings.confidence_level * 100:g}%"
    limits = (
        "use bounds from random field theory to control the false coverage rate (Benjamini and "
        f"Yekutieli, 2005): on average at most {miss} of the full table's intervals miss, though "
        "that of its highest peak may miss more often"
    )
    if record.facts.effect_method:
        limits = (
            f"are built to miss at most {miss} of the time for the highest peak, and to control "
            "the false coverage rate (Benjamini and Yekutieli, 2005) among the highest peaks down "
            "to any rank; this rests on random field approximations and on simulation"
        )
    return [
        f"The effect is the true value at a peak's coordinates, {terms.lead(record).units}. It was "
        f"corrected for selection by {how}.",
        f"Its {level(record)} intervals {limits}.",
        *([f"Cohen's d is {standardizer}."] if standardizer else []),
    ]


def _location(record: Record) -> list[str]:
    table, sentences = record.table, []
    if table.empty:
        return []
    if "distinct" in table:
        sentences.append(
            "A peak was called distinct if it stood out from its surroundings by more than noise "
            "explains, which is evidence of a true local maximum of its own."
        )
    region = f"{level(record)} confidence region"
    if "distinct" in table and record.settings.location != "wald":
        sentences.append(
            f"Its {region} is built to hold such a maximum, at a rate that rests on random field "
            "approximations and on simulation."
        )
    elif record.settings.location == "wald":
        sentences.append(
            f"The {region}s are Wald ellipsoids, which are too small where the signal is wider "
            "than the noise, and so are not guaranteed to hold a true peak."
        )
    else:
        sentences.append(
            f"The {region}s come from a selective score test, which extends Green and Taylor's "
            "method and is supported by simulation; their level applies only to the row nearest a "
            "true peak."
        )
    if table["height"].notna().any():
        sentences.append(
            f"The true peak's height, on {terms.scale(record)}, has a median-unbiased estimate and "
            f"a {level(record)} interval conditional on selection. These hold for the row nearest "
            "a true peak, and not for other rows or for all peaks at once."
        )
    return sentences


def _reporting(record: Record, options: ViewOptions) -> list[str]:
    sentences = [f"Coordinates are in mm, {terms.coordinates(record, options)}."]
    if "label" in record.table:
        sentences.append(f"Anatomical labels are from {record.sources['atlas']}.")
    if len(record.table):
        sentences.append(
            f"Tables list {captions.main_rows(record)}"
            + f", with up to {options.max_lesser} lesser peaks for each, at least "
            f"{options.min_distance:g} mm apart" * bool(options.max_lesser) + "."
        )
    return sentences


def unknown(record: Record, options: ViewOptions) -> list[str]:
    """Name what a paper must report and the paragraph cannot, since no input gave it."""
    has_design = "design" in record.checks
    known = {
        "the subjects and the design": terms.subjects(record) or has_design,
        "the contrast": terms.contrast_name(record) or has_design,
        "the template": options.coordinate_space or standard_space(record),
    }
    return [name for name, value in known.items() if not value]
