"""One self-contained HTML file from a template, with compact data for its scripts."""

import base64
import json
import re
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

import genefactor
from genefactor.results.record import TABLES
from genefactor.significance import SIGNIFICANT

CAUTIONS = {
    "outlier": "rests on one to three samples, and falls apart without them",
    "faint": "has genes near the assay's background, where noise can look like a pattern",
    "depth": "follows how deeply the samples were sequenced",
    "batch": "follows a batch, which may or may not be biology",
}
_COLUMNS = {table.name: [column.name for column in table.columns] for table in TABLES}
_STEPS = 20_000  # between correlations of 0 and 1; as in page.js


def render(template: str, path: Path, data: dict[str, Any], **context: Any) -> None:
    """Write the page. Its text is escaped; its scripts get `data` as `DATA`."""
    data = data | {"columns": _COLUMNS, "cautions": CAUTIONS, "significant": SIGNIFICANT}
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
    environment.filters |= {"options": _with_options_as_code, "meaning": CAUTIONS.get}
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


class Packed(str):
    """JSON that is safe within a script element."""


def packed(value: Any) -> Packed:
    """Arrays arrive as flat typed arrays, and a DataFrame as a list of rows."""
    if isinstance(value, Packed):
        return value
    text = json.dumps(value, default=_pack, separators=(",", ":"), allow_nan=False)
    return Packed(text.replace("<", r"\u003c"))  # so that no name can end the element


def correlation_codes(values: np.ndarray) -> np.ndarray:
    """Two bytes for each correlation, from which any rounding to four decimals or fewer is exact.

    A code says between which steps the value lies. Rounding it here would round it twice.
    """
    return np.floor(np.asarray(values, np.float64) * _STEPS).astype(np.int16)


def _pack(value: pd.DataFrame | np.ndarray) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return {"$rows": len(value), "columns": [[n, _column(c)] for n, c in value.items()]}
    if value.dtype.kind == "b" or (value.dtype.kind in "iu" and value.itemsize > 2):
        value = value.astype(_narrowest(value))
    little = value.astype(value.dtype.newbyteorder("<"))
    kind = f"{value.dtype.name.capitalize()}Array"
    return {"$typed": kind, "base64": base64.b64encode(little.tobytes()).decode()}


def _narrowest(integers: np.ndarray) -> type:
    low, high = integers.min(initial=0), integers.max(initial=0)
    kinds = (np.uint8, np.uint16, np.int16, np.int32)
    return next((k for k in kinds if np.iinfo(k).min <= low and high <= np.iinfo(k).max), float)


def _column(column: pd.Series) -> dict[str, Any]:
    """Text is stored once for each distinct value, and is empty if missing."""
    if pd.api.types.is_numeric_dtype(column):
        is_plain = isinstance(column.dtype, np.dtype)
        return {
            "values": column.to_numpy() if is_plain else column.to_numpy(float, na_value=np.nan)
        }
    codes, texts = pd.factorize(column)
    return {"texts": ["", *map(str, texts.tolist())], "values": codes + 1}
