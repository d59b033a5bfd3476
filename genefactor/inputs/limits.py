"""Sizes far above real use. Past them a file is refused before it can exhaust the machine."""

from genefactor.errors import InputError

GENES = 1_000_000
COLUMNS = 2_000_000  # of a table, whichever way round it is
SAMPLES = 50_000_000
LINE_CHARACTERS = 64 * 2**20
WORKSHEET_ROWS = 2**20  # as in Excel
WORKBOOK_BYTES = 2 * 2**30  # unpacked
SMALL_TABLE_CELLS = 50_000_000  # sheets, lists and gene sets, which are held whole as text


def check_shape(name: str, samples: int, genes: int) -> None:
    """Refuse a matrix with more genes or samples than the limits."""
    if genes > GENES:
        raise InputError(
            f"{name} has more than {GENES:,} genes, which is the limit. "
            "Give a gene-level matrix, or check --genes-in."
        )
    if samples > SAMPLES:
        raise InputError(
            f"{name} has more than {SAMPLES:,} samples, which is the limit. Give a subset."
        )
