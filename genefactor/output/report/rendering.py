"""One self-contained HTML file from a template that extends `base.html`."""

import re
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

import genefactor
from genefactor.output.report.packing import packed
from genefactor.significance import SIGNIFICANT


def render(template: str, path: Path, data: dict[str, Any], **context: Any) -> None:
    """Write the page. Its text is escaped; its scripts get `data` as `DATA`."""
    entries = (f'"{key}":{packed(value)}' for key, value in data.items())
    page = (
        _environment()
        .get_template(template)
        .render(
            data=Markup(f"{{{','.join(entries)}}}"),
            source=_source,
            significant=SIGNIFICANT,
            version=genefactor.__version__,
            **context,
        )
    )
    path.write_text(page, "utf-8", errors="backslashreplace", newline="\n")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("genefactor.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # a command renders once, so optimising costs more than it saves
    )
    environment.filters |= {"count": "{:,}".format, "number": number, "p_value": p_value}
    environment.filters["options"] = _with_options_as_code
    return environment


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
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(text))))


def _source(name: str) -> Markup:
    """A script or style sheet as it is. Including it would have Jinja parse it, which is slow."""
    return Markup((files(__package__) / name).read_text("utf-8"))
