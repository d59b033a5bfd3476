"""GraphML for Cytoscape and Gephi, streamed: igraph's writer needs every value as an object."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from genefactor.output.exports.cells import cells, row_blocks, spelled_out
from genefactor.results.names import shown_names

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_REFERENCES = {ord(character): f"&#{ord(character)};" for character in '&<>"\t\n\r'}
_SYMBOLS = ["symbol_a", "symbol_b"]  # the nodes have them
_TYPES = {"f": "double", "i": "int", "u": "int"}


def write_graphml(genes: pd.DataFrame, edges: pd.DataFrame, path: Path) -> None:
    """Write rows of `Results.modules` and `Results.edges`. A node's id is its gene."""
    # Cytoscape shows `name` and Gephi `label`.
    nodes = genes.rename(columns={"gene": "name"}).assign(label=shown_names(genes))
    ids = {gene: _escape(gene) for gene in genes["gene"].tolist()}
    if len(set(ids.values())) < len(ids):  # two differ only in what XML cannot hold
        ids = {gene: f"n{row}" for row, gene in enumerate(ids)}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        node_keys, edge_keys = (
            list(nodes.columns),
            list(edges.columns[2:].difference(_SYMBOLS, sort=False)),
        )
        file.writelines(_declarations("node", nodes, node_keys))
        file.writelines(_declarations("edge", edges, edge_keys))
        file.write('<graph id="genefactor" edgedefault="undirected">\n')
        file.writelines(_elements("node", nodes, {"id": "name"}, node_keys, ids))
        ends = {"source": "gene_a", "target": "gene_b"}
        file.writelines(_elements("edge", edges, ends, edge_keys, ids))
        file.write("</graph>\n</graphml>\n")


def _declarations(tag: str, table: pd.DataFrame, keys: list[str]) -> Iterator[str]:
    for name in keys:
        kind = _TYPES.get(table[name].dtype.kind, "string")
        yield f'<key id="{name}" for="{tag}" attr.name="{name}" attr.type="{kind}"/>\n'


def _elements(
    tag: str, table: pd.DataFrame, links: dict[str, str], keys: list[str], ids: dict[str, str]
) -> Iterator[str]:
    """`links` gives the column of each XML attribute; the columns in `keys` are the data."""
    opening = "".join(f' {attribute}="%s"' for attribute in links)
    content = "".join(f'<data key="{key}">%s</data>' for key in keys)
    template = f"<{tag}{opening}>{content}</{tag}>\n"
    for block in row_blocks(table):
        columns = [cells(block[name], ids.__getitem__, "") for name in links.values()]
        for name in keys:
            missing = "NaN" if block[name].dtype.kind == "f" else ""
            columns.append(cells(block[name], _escape, missing))
        yield "".join(map(template.__mod__, zip(*columns, strict=True)))


def _escape(text: str) -> str:
    return _NOT_XML.sub(lambda found: spelled_out(found[0]), text).translate(_REFERENCES)
