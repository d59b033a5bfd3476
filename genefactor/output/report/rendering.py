"""What all pages share: a self-contained file from a template, and compact data for its scripts."""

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
from scipy import sparse

import genefactor
from genefactor.gene_sets import GeneSets
from genefactor.output import content
from genefactor.results.record import TABLES, methods
from genefactor.significance import SIGNIFICANT
from genefactor.stages.network.positions import along_genome, other_human_ids

CAUTIONS = {
    "outlier": "rests on one to three samples, and falls apart without them",
    "faint": "has genes near the assay's background, where noise can look like a pattern",
    "depth": "follows how deeply the samples were sequenced",
    "batch": "follows a batch, which may or may not be biology",
    "unstable": "keeps under half of its genes together when the network is rebuilt",
}
_COLUMNS = {table.name: [column.name for column in table.columns] for table in TABLES}
_STEPS = 20_000  # between correlations of 0 and 1; as in page.js
MOST_DRAWN = 200  # sets of each kind
_NETWORK_GENES = 16
_MOST_SEARCHED_TERMS = 10_000
_MOST_DROPPED_GENES = 70_000  # as many as a genome has
_FEWEST_PER_GENE, _MOST_PER_GENE, _MOST_IN_ALL = 3, 30, 300_000  # edges in the search
_BYTES_EACH = 11  # four numbers of two bytes, in Base64

Ends = tuple[np.ndarray, np.ndarray]  # the rows of each edge's two genes


def render(template: str, path: Path, data: dict[str, Any], **context: Any) -> None:
    """Write the page. Its text is escaped; its scripts get `data` as `DATA`."""
    data = data | {"columns": _COLUMNS, "cautions": CAUTIONS, "significant": SIGNIFICANT}
    entries = (f'"{key}":{packed(value)}' for key, value in data.items())
    context |= {"source": _source, "significant": SIGNIFICANT, "version": genefactor.__version__}
    whole = Markup(f"{{{','.join(entries)}}}")
    page = _environment().get_template(template).render(data=whole, **context)
    path.write_text(page, "utf-8", errors="backslashreplace", newline="\n")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("genefactor.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        optimized=False,  # a command renders once, so optimising costs more than it saves
    )
    environment.filters |= {"count": "{:,}".format, "number": number, "p_value": p_value}
    environment.filters |= {"options": _as_code, "meaning": CAUTIONS.get, "methods": methods}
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


def _as_code(text: str) -> Markup:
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
        return {"values": (column if is_plain else column.astype(float)).to_numpy()}
    codes, texts = pd.factorize(column)
    return {"texts": ["", *map(str, texts.tolist())], "values": codes + 1}


def gene_data(
    genes: pd.DataFrame, dropped: pd.DataFrame, positions: pd.DataFrame, regulators: pd.DataFrame
) -> dict[str, Any]:
    """The genes, their ranks along the genome (or -1), and the best regulators of each set."""
    order, places = along_genome(positions), np.full(len(positions), -1)
    places[order] = np.arange(len(order))
    ends = positions.iloc[order].groupby("chromosome", sort=False, observed=True).size().cumsum()
    dropped, found = dropped.head(_MOST_DROPPED_GENES), regulators["fdr"] <= SIGNIFICANT
    # As in `query`, a human gene is also found by the symbol or Ensembl id that the input lacks.
    aliases = [] if "symbol" in genes else other_human_ids([*genes["gene"], *dropped["gene"]])
    return {
        "genes": genes,
        "dropped": dropped,
        "aliases": aliases if any(aliases) else [],
        "genome": {"places": places, "chromosomes": ends.rename("end").reset_index()},
        "regulators": regulators[found].groupby(["kind", "set"]).head(content.MOST_TERMS),
    }


def member_table(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    """`set`, `row` (in `genes`) and `weight` of every member: a set's hubs or top genes first."""
    rows, weights = sets.weights.indices, sets.weights.data
    numbers = np.repeat(sets.numbers, sets.sizes)
    rank = genes["hub_rank"].to_numpy()[rows] if sets.kind == "module" else -np.abs(weights)
    table = pd.DataFrame({"set": numbers, "row": rows, "weight": weights.astype(np.float32)})
    return table.iloc[np.lexsort((rank, numbers))]


def first_members(members: pd.DataFrame, count: int) -> list[np.ndarray]:
    """For each drawn set, the rows of its first `count` genes."""
    sizes = np.bincount(members["set"])[1:]
    rows = np.split(members["row"].to_numpy(), np.cumsum(sizes))[:-1]
    return [own[:count] for own in rows[:MOST_DRAWN]]


def correlation_matrix(edges: pd.DataFrame, ends: Ends, size: int) -> sparse.csr_array:
    """Genes x genes, with each edge once."""
    return sparse.csr_array((edges["correlation"].to_numpy(), ends), (size, size))


def _hub_networks(members: pd.DataFrame, matrix: sparse.csr_array) -> list[dict[str, np.ndarray]]:
    """For each drawn set, its first genes' order on a ring, and the strongest edges among them."""
    hubs, networks = first_members(members, _NETWORK_GENES), []
    among = np.unique(np.concatenate(hubs))
    matrix = matrix[among][:, among]
    for rows in hubs:
        own = np.searchsorted(among, rows)
        square = matrix[own[:, None], own].toarray()
        square += square.T
        a, b = content.strongest_links(np.abs(square), content.EDGES_PER_HUB)
        ring = content.similar_order(np.abs(square))
        networks.append({"ring": ring, "a": a, "b": b, "codes": correlation_codes(square[a, b])})
    return networks


def set_data(
    summary: pd.DataFrame, members: pd.DataFrame, matrix: sparse.csr_array, terms: pd.DataFrame
) -> dict[str, Any]:
    """One kind's sets with their genes, their best distinct terms, and all terms for the search."""
    terms = terms[terms["fdr"] <= SIGNIFICANT].astype({"fold": np.float32})
    searched = terms.sort_values("p_value", kind="stable").head(_MOST_SEARCHED_TERMS)
    as_set = {summary.columns[0]: "set"}
    return {
        "summary": summary,
        "members": members,
        "networks": _hub_networks(members, matrix),
        "topTerms": content.top_terms(summary, terms).rename(columns=as_set),
        "terms": searched.rename(columns=as_set)[
            ["set", "term", "name", "overlap", "term_size", "fold", "fdr"]
        ],
    }


def packed_neighbors(
    edges: pd.DataFrame, ends: Ends, size: int, room: float = np.inf
) -> dict[str, np.ndarray]:
    """For `size` genes, in about `room` bytes. Gene g has entries `start[g]` to `start[g + 1]`."""
    (a, b), entries = ends, min(_MOST_IN_ALL, room / _BYTES_EACH)
    most = int(np.clip(entries // size, _FEWEST_PER_GENE, _MOST_PER_GENE))
    genes, chosen = content.strongest_edges(a, b, edges["correlation"].to_numpy(), most)
    found = {
        "start": np.searchsorted(genes, np.arange(size + 1)),
        "degree": np.bincount(a, minlength=size) + np.bincount(b, minlength=size),
        "gene": a[chosen] + b[chosen] - genes,
    }
    for name in ("correlation", "lower", "upper"):
        found[name] = correlation_codes(edges[name].to_numpy()[chosen])
    if "source" in edges:
        found["direct"] = np.flatnonzero((edges["source"] == "direct").to_numpy()[chosen])
    return found
