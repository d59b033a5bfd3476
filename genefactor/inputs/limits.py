"""Sizes far above real use. Past them a file is refused before it can exhaust the machine."""

from genefactor.errors import InputError

GENES = 1_000_000
COLUMNS = 2_000_000  # of a table, whichever way round it is
SAMPLES = 50_000_000
LINE_CHARACTERS = 64 * 2**20
WORKSHEET_ROWS = 2**20  # as in Excel
WORKBOOK_BYTES = 2 * 2**30  # unpacked
SMALL_TABLE_CELLS = 50_000_000  # sheets, lists and gene sets, which are held whole as text
SMALL_TABLE_BYTES = 2**30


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


def check_cells(name: object, cells: int, size: int = 0) -> None:
    """Refuse a table that is to be held whole, if it has more cells or bytes than the limits."""
    if cells > SMALL_TABLE_CELLS or size > SMALL_TABLE_BYTES:
        raise InputError(
            f"{name} is over the limit of {SMALL_TABLE_CELLS:,} cells or {SMALL_TABLE_BYTES:,} "
            "bytes. Check that this is the right file, and keep only what is needed."
        )
