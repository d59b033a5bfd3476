"""What to tell the user when the analysed genes and a source's do not fit together."""

from genefactor.errors import InputError, examples
from genefactor.gene_ids import Matches
from genefactor.stages.enrich.catalogues import Catalogue

ALMOST_NONE = 0.05
FEW = 0.3


def check_matches(catalogue: Catalogue, matches: Matches, annotated: int, remedy: str) -> list[str]:
    """Refuse ids of another kind, and warn of poor coverage. `remedy` is for ids that differ."""
    analysed = len(matches.wanted)
    distinct = len(set(matches.positions) - {frozenset()})
    # Of the smaller side: a few dozen markers cover little of a genome, and still have its ids.
    share = distinct / max(min(analysed, catalogue.genes_in_file), 1)
    if share < FEW:
        taken = frozenset().union(*matches.positions)
        pairs = zip(matches.wanted, matches.positions, strict=True)
        ours = (gene.ids[0] for gene, positions in pairs if not positions)
        theirs = (gene.ids[0] for row, gene in enumerate(matches.available) if row not in taken)
        message = (
            f"Only {distinct:,} of the {analysed:,} analysed genes are in {catalogue.path}.\n"
            f"  The matrix has: {examples(ours)}\n"
            f"  That file has:  {examples(theirs)}\n{remedy}"
        )
        if share < ALMOST_NONE:
            raise InputError(message)
        return [message]
    warnings = matches.species_warning(catalogue.path)
    if annotated < ALMOST_NONE * analysed:
        advice = (
            "Give annotations that cover the whole genome."
            if catalogue.source == "GO"
            else "If it is meant to be so short, add a set that lists every analysed gene."
        )
        warnings.append(
            f"{catalogue.path} annotates only {annotated:,} of the {analysed:,} analysed genes. "
            f"They are the whole background of its tests, which therefore find little. {advice}"
        )
    return warnings


def check_row_numbers(ids: list[str]) -> list[str]:
    """Real Entrez ids are scattered over millions; filtered row numbers still lie close."""
    if not (all(gene.isdecimal() for gene in ids) and max(map(int, ids)) < 5 * len(ids)):
        return []
    return [
        f"The gene ids ({examples(ids)}) look like row numbers, which match Entrez ids by "
        "accident. If they are, give the matrix its real ids before reading any enrichment."
    ]


def check_symbols(symbols: list[str], gene_map: str) -> list[str]:
    """Without gene sets, a gene map is there only to name the genes."""
    named = sum(map(bool, symbols))
    if named >= FEW * len(symbols):
        return []
    return [
        f"With {gene_map}, only {named:,} of the {len(symbols):,} analysed genes have a symbol. "
        "Check that it covers the matrix's ids, and head its column of names `symbol`."
    ]
