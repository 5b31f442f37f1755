"""What a header says of its statistic, whichever package wrote it."""

import re

from ..formats.contents import F_TEST, KINDS, T_TEST
from .base import ESTIMATES, VARIANCES, Z_OF_F, Found, Package, declared_f_dof

_NILEARN = {
    "z_score": "z",
    "p_value": "a map of p values",
    "effect_size": ESTIMATES,
    "effect_variance": VARIANCES,
}
# Nilearn prints the contrast: an array at the second level, a list of them at the first.
_MATRIX = re.compile(r"(?:array\(\[\[[^\]]*|^\[\[[^\],]*)(\],?\s+\[|\],?\s*$|$)")
_CUT_OFF = (
    "Nilearn's description in the header shows a contrast matrix, but is cut off in its first "
    "row. If it had more rows, this map comes from an F test, and these results mean nothing. "
    "If it is a t contrast, give stat (--stat) to say so."
)


class Header(Package):
    """The intent fields of NIfTI and GIFTI, and the description that Nilearn's models write."""

    def stat(self) -> Found[str] | None:
        if kind := KINDS.get(self.image.content.intent):
            return Found(kind, "the header's intent code")
        output, found, _ = self.image.description.partition(" of contrast")
        if output in ("z_score", "stat") and self._after_first_row():
            kind = "F" if output == "stat" else Z_OF_F
            return Found(kind, "the contrast of several rows in Nilearn's description")
        if found and output in _NILEARN:
            doubt = _CUT_OFF if self._after_first_row() == "" else ""
            return Found(_NILEARN[output], "Nilearn's description in the header", doubt)
        return None

    def _after_first_row(self) -> str | None:
        """Return how a contrast matrix goes on: with "" if the description ends in its row."""
        match = _MATRIX.search(self.image.description.partition(" of contrast ")[2])
        return match[1] if match else None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        _, intent, parameters, _ = self.image.content
        plural = "s" * (intent == F_TEST)
        return declared_f_dof(intent, parameters, f"the header's intent parameter{plural}")

    def dof(self) -> Found[float] | None:
        _, intent, parameters, _ = self.image.content
        known = intent == T_TEST and parameters and parameters[0] > 0
        return Found(parameters[0], "the header's intent parameter") if known else None

    def contrast_name(self) -> str | None:
        """Return the map's name, unless that is a path or only says what statistic it is."""
        name = self.image.content.name.strip()
        is_generic = re.fullmatch(
            r"(?i)#?\d*|map ?\d*|[ztf]|.*[/\\].*|.*\.(gii|nii|mg[hz]).*", name
        )
        return None if is_generic else name
