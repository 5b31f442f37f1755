"""A page of HTML that loads nothing from the network, and the templates that make one."""

import base64
import html
import os
import sys
import tempfile
import webbrowser
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import jinja2
from numpy.typing import NDArray

from ... import __version__
from ..._io.formats.atomic import write_file
from ..text import numbers


class _Page:
    _name: str

    def __init__(self, page: str) -> None:
        self._page = page

    def __str__(self) -> str:
        return self._page

    def save_as_html(self, file_name: str | os.PathLike[str]) -> None:
        """Write the page to a file.

        Parameters
        ----------
        file_name : path
            The one file, which needs no others beside it.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().view().save_as_html("viewer.html")
        """
        write_file(Path(file_name).expanduser(), self._page.encode("utf-8", "replace"))

    def open_in_browser(self, file_name: str | os.PathLike[str] | None = None) -> None:
        """Write the page to a file, and open that in the default browser.

        Parameters
        ----------
        file_name : path, optional
            By default, a file in a new temporary folder.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> example_result().view().open_in_browser()  # doctest: +SKIP
        """
        path = Path(
            file_name or Path(tempfile.mkdtemp(prefix="nipeak-")) / f"{self._name}.html"
        ).expanduser()
        self.save_as_html(path)
        webbrowser.open(path.absolute().as_uri())

    def _repr_html_(self) -> str:
        # A srcdoc frame would resolve the page's own links against the notebook's address.
        page = self._page.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return (
            f'<iframe srcdoc="{html.escape(page)}" title="nipeak {self._name}" '
            'style="width: 100%; height: 800px; border: 0"></iframe>'
        )


class Report(_Page):
    """A self-contained HTML report, which shows itself in a notebook.

    `PeakResult.generate_report` makes it, and ``str(report)`` is its HTML.

    Examples
    --------
    >>> from nipeak.simulate import example_result
    >>> str(example_result().generate_report()).lower().startswith("<!doctype html>")
    True
    """

    __module__ = "nipeak"
    _name = "report"


class Viewer(_Page):
    """Linked slices and the summary table as one HTML page, which shows itself in a notebook.

    `PeakResult.view` makes it, and ``str(viewer)`` is its HTML.

    Examples
    --------
    >>> from nipeak.simulate import example_result
    >>> str(example_result().view()).lower().startswith("<!doctype html>")
    True
    """

    __module__ = "nipeak"
    _name = "viewer"


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Keep compiled templates where Python keeps this module's bytecode, if it may write there."""

    def __init__(self) -> None:
        name = f"%s.nipeak-{__version__}.jinja-{version('jinja2')}"
        super().__init__(str(Path(cache_from_source(__file__)).parent), name)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        if not sys.dont_write_bytecode:
            with suppress(OSError):
                super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nipeak._views.report"),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a page is filled in once, so compiling it takes longer than running it
    )
    environment.filters.update(
        number=numbers.number,
        size=numbers.size,
        counted=numbers.count,
        base64=lambda data: base64.b64encode(data).decode(),
    )
    environment.globals["each_space"] = _each_space
    return environment


@jinja2.pass_context
def _each_space(context: jinja2.runtime.Context, section: str) -> str:
    """Fill in a section of the page once for each of its `drawings`, from that one's template."""
    filled = ""
    for drawing in context["drawings"]:
        template = context.environment.get_template(drawing.template)
        macros = template.make_module(
            {**context.get_all(), "drawing": drawing, "record": drawing.record}
        )
        filled += str(getattr(macros, section, str)())
    return filled


def render(template: str, **values: Any) -> str:
    """Fill in a template, escaping every value."""
    return _environment().get_template(template).render(**values)


def pack(array: NDArray[Any]) -> str:
    """Return an array's bytes as text, which ``templates/unpack.js`` decodes."""
    return base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
