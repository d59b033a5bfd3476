"""One self-contained HTML file from a template that extends `base.html`."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

import genefactor


def render(template: str, path: Path, data: dict[str, Any] | None = None, **context: Any) -> None:
    """Write the page. Its text is escaped; its scripts get `data` as `DATA`.

    In `data`, NumPy arrays of floats or of 8- to 32-bit integers arrive as flat typed arrays.
    """
    environment = Environment(
        loader=PackageLoader("genefactor.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "number": number, "p_value": p_value}
    environment.filters["options"] = _with_options_as_code
    text = json.dumps(data or {}, default=_packed, separators=(",", ":"), allow_nan=False)
    embedded = Markup(text.replace("<", r"\u003c"))  # so that no name can end the script element
    page = environment.get_template(template).render(
        data=embedded, version=genefactor.__version__, **context
    )
    path.write_text(page, "utf-8", errors="backslashreplace", newline="\n")


def number(value: float, digits: int = 2) -> str:
    """With a real minus sign; empty if missing."""
    return "" if np.isnan(value) else f"{value:z.{digits}f}".replace("-", "−")


def p_value(value: float) -> str:
    """Two significant digits at most; empty if missing."""
    if np.isnan(value):
        return ""
    text = "<1e-300" if value < 1e-300 else f"{value:.0e}" if value < 1e-3 else f"{value:.2g}"
    return text.replace("-", "−")  # a line may break at a hyphen


def _with_options_as_code(text: str) -> Markup:
    """A browser would otherwise break a line after an option's dashes."""
    return Markup(re.sub(r"(?<!\S)--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(text))))


def _packed(values: np.ndarray) -> dict[str, str]:
    little = values.astype(values.dtype.newbyteorder("<"))
    kind = f"{values.dtype.name.capitalize()}Array"
    return {"typed": kind, "base64": base64.b64encode(little.tobytes()).decode()}
