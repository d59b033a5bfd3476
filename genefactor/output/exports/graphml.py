"""GraphML for Cytoscape and Gephi, streamed: igraph's writer needs every value as an object."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from genefactor.gene_sets import shown_names
from genefactor.output.exports.cells import arrays_of, spelled_out, text_rows

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_REFERENCES = {ord(character): f"&#{ord(character)};" for character in '&<>"\t\n\r'}
_TYPES = {"f": "double", "i": "int", "u": "int"}
_NAMING_GENES = ("gene_a", "gene_b", "symbol_a", "symbol_b")
# XML spends some 35 bytes on each value. Beyond so many edges, edges.tsv.gz alone has the others.
_MOST_FULL_EDGES = 100_000
_VALID_KEY = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def write_graphml(genes: pd.DataFrame, edges: pd.DataFrame, path: Path) -> None:
    """Write rows of `Results.modules`, with any further columns, and of `Results.edges`.

    A node's id is its gene.
    """
    # Cytoscape shows `name` and Gephi `label`.
    nodes = genes.rename(columns={"gene": "name"}).assign(label=shown_names(genes))
    ids, *ends = (
        column.to_numpy(object) for column in (genes["gene"], edges["gene_a"], edges["gene_b"])
    )
    if len(set(map(_escape, ids))) < len(ids):  # two differ only in what XML cannot hold
        numbered = {gene: f"n{row}" for row, gene in enumerate(ids)}
        ids, *ends = (np.array([numbered[g] for g in names], object) for names in (ids, *ends))
    kept = [name for name in edges if name not in _NAMING_GENES]
    edges = edges[kept if len(edges) <= _MOST_FULL_EDGES else ["correlation"]]
    with path.open("wb") as file:
        file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write(b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        file.writelines([*_declarations("node", nodes), *_declarations("edge", edges)])
        file.write(b'<graph id="genefactor" edgedefault="undirected">\n')
        file.writelines(_elements("node", 'id="\0"', [ids], nodes))
        file.writelines(_elements("edge", 'source="\0" target="\0"', ends, edges))
        file.write(b"</graph>\n</graphml>\n")


def _keys(tag: str, table: pd.DataFrame) -> list[str]:
    """Each column's id: its name, which Gephi goes by, unless a trait's name makes that unfit."""
    return [name if _VALID_KEY.fullmatch(name) else f"{tag}.{j}" for j, name in enumerate(table)]


def _declarations(tag: str, table: pd.DataFrame) -> Iterator[bytes]:
    for key, (name, dtype) in zip(_keys(tag, table), table.dtypes.items(), strict=True):
        about = f'attr.name="{_escape(str(name))}" attr.type="{_TYPES.get(dtype.kind, "string")}"'
        yield f'<key id="{key}" for="{tag}" {about}/>\n'.encode()


def _elements(tag: str, opening: str, ids: list[np.ndarray], data: pd.DataFrame) -> Iterator[bytes]:
    """`opening` holds the XML attributes, with a NUL for each of `ids`."""
    content = "".join(f'<data key="{key}">\0</data>' for key in _keys(tag, data))
    template = f"<{tag} {opening}>{content}</{tag}>\n"
    return text_rows(template, [*ids, *arrays_of(data)], _escape, "NaN")


def _escape(text: str) -> str:
    return _NOT_XML.sub(lambda found: spelled_out(found[0]), text).translate(_REFERENCES)
