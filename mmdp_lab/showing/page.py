"""A page is one self-contained HTML file with an answer, tables, and groups of pictures."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2


def picture(heading: str, caption: str, draw: Callable[..., None], *arguments: object) -> dict[str, Any]:
    """Call ``draw(file, *arguments)``, and return the PNG that it writes as a picture for `render_page`."""
    draw(image := io.BytesIO(), *arguments)
    return {"heading": heading, "caption": caption, "png": base64.b64encode(image.getvalue()).decode()}


def render_page(**parts: Any) -> str:
    """Fill the template ``page.jinja``, which names the parts. All text is escaped."""
    return jinja2.Template(Path(__file__).with_name("page.jinja").read_text("utf-8"), autoescape=True).render(**parts)
