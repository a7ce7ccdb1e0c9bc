"""Render a report: one HTML file that needs nothing else, no script and no network."""

import base64
from collections.abc import Callable, Iterable
from typing import Any

import jinja2

from napari_onmf.core.diagnostics import diagnostics_of
from napari_onmf.core.version import VERSION
from napari_onmf.exports.figures.sheet import Sheet, render

WIDTH = 190  # mm: on the page, a picture's text is then about as large as the rest
_DPI = 180


def render_page(template: str, title: str, notes: Iterable[str], **content: Any) -> str:
    """Fill a template that extends ``page.html``. Users' text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_onmf.exports", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    diagnostics = diagnostics_of(dict.fromkeys(notes))
    return environment.get_template(template).render(
        title=title,
        warnings=[each for each in diagnostics if each.level == "warning"],
        notes=[each for each in diagnostics if each.level == "note"],
        version=VERSION,
        **content,
    )


def picture(draw: Callable[[Sheet], None], width: float = WIDTH, tallest: float = 150) -> str:
    """Return a figure as a ``data:`` address."""
    content, _ = render(draw, ".png", width, _DPI, tallest)
    return "data:image/png;base64," + base64.b64encode(content).decode()
