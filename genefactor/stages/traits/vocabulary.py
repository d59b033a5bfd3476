"""What the words in a column's name suggest. They move the bar for a warning, never a result."""

# ruff: noqa: SIM905

from genefactor.names import words

_TECHNICAL = frozenset(
    "batch batches plate lane flowcell run chip slide array pool kit chemistry platform "
    "instrument machine sequencer scanner scan center centre site tss lab laboratory operator "
    "technician study dataset series date protocol prep extraction processing library lib "
    "rin dv pmi ischemic mito mt depth reads counts umi umis mapped mapping duplication".split()
)
_BIOLOGICAL = frozenset(
    "sex gender age condition disease diagnosis status phenotype trait genotype strain treatment "
    "treated dose time timepoint tissue organ region lineage stage grade subtype tumor tumour "
    "response outcome mutation stim stimulation infection diet weight bmi population".split()
)
_CELL_LABELS = frozenset(
    "celltype type types cluster clusters leiden louvain annotation phase snn".split()
)
_DONORS = frozenset(
    "donor patient subject individual ind participant person volunteer mouse animal rat "
    "sample specimen biosample orig".split()
)
_DONOR_SUFFIXES = frozenset({"id", "ids", "ident", "name", "no", "number", "code", "barcode"})


def sounds_technical(name: str) -> bool:
    found = set(words(name))
    # A tumour's site is anatomy; a tissue source site is a hospital.
    anatomical = found & _TECHNICAL == {"site"} and found & _BIOLOGICAL and "source" not in found
    return bool(found & _TECHNICAL) and not anatomical


def sounds_biological(name: str) -> bool:
    return bool(set(words(name)) & (_BIOLOGICAL | _CELL_LABELS))


def sounds_like_cell_label(name: str) -> bool:
    return bool(set(words(name)) & _CELL_LABELS) and "sample" not in words(name)


def sounds_like_donor(name: str) -> bool:
    """True of `patient` and `donor_id`, but not of `patient_age` or `sample_type`."""
    found = {word if word in _DONOR_SUFFIXES else word.removesuffix("id") for word in words(name)}
    return bool(found & _DONORS) and found <= _DONORS | _DONOR_SUFFIXES
