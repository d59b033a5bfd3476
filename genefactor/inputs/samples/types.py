"""What each of the samples' annotations is: a number or a category, and where it is missing.

`as_variable` is the one rule, for covariates, adjustments, traits and plots. Values decide; a
column's name only breaks a tie, by whole words.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from genefactor.errors import InputError, examples
from genefactor.inputs.tables.cells import as_text
from genefactor.inputs.tables.headings import heading_named
from genefactor.inputs.tables.numbers import (
    Typed,
    evident_mark,
    is_code,
    is_missing,
    missing_numbers,
    to_number,
)
from genefactor.names import DECLARED_TYPES, MISSING_LEVELS, declared_type, natural_order, words
from genefactor.progress import Decision, Said
from genefactor.stages.prepare.options import ReadSettings

MOST_LEVELS = 2000  # of a column that a model takes

_VOCABULARY = {
    "quality": """rin dv pmi ischemic mito mt depth reads umi umis mapped mapping duplication
        missing""",
    "amount": """age time timepoint minute minutes min hour hours hr hrs day days week weeks month
        months year years dose concentration temperature score count counts size weight bmi level
        stage grade passage visit replicate replicates rep n per""",
    "subject": """donor patient subject subj usubj individual ind participant person volunteer mouse
        animal rat""",
    "specimen": "sample specimen biosample orig",
    "cluster": "celltype cluster clusters leiden louvain snn kmeans annotation phase labels",
    "group": """group condition treatment arm genotype strain line class category tissue organ
        region diagnosis disease status phenotype race ethnicity population state type subtype
        lineage sex gender tumor tumour response diet drug compound stimulus perturbation""",
    "batch": """batch plate lane flowcell run chip slide array pool kit chemistry platform protocol
        instrument machine sequencer scanner center centre site tss lab laboratory operator study
        cohort dataset series prep extraction library date geo gse bioproject doi pmid""",
}
_MEANINGS = {word: meaning for meaning, text in _VOCABULARY.items() for word in text.split()}
_SUFFIXES = frozenset(words("id ids ident identifier uuid no nr number code barcode name"))
_PERSONAL = re.compile(
    r"(first|last|full|given|sur|fore)? ?name|initials|date of birth|birth ?(date|day)|dob"
    r"|(mrn|ssn|nhs|medical record|e ?mail|(tele)?phone)( \w+)?|address|post(al)? ?code"
)
_NOT_AMOUNTS = ("subject", "specimen", "cluster", "batch", "id", "personal")
# A number with a bound or a unit: >89, 90+, 45 years.
_QUALIFIED = re.compile(r"(?:([<>≤≥]=?) ?)?(.*?\d)(\+| or \w+)?( ?%| [^\W\d]+)?")
_GAP_CODE = re.compile(r"-1|-?([789])\1*(\.9+)?|-?9+[78]|-10+")
_ALLELES = re.compile(r"(?:(\w+?)[/|]?\1\W*)+")  # AaBb and B6/b6, in lower case


@dataclass(frozen=True)
class Variable:
    """One typed column: `values` holds numbers, or positions in `levels`, and NaN where missing."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] = ()
    is_declared: bool = False  # by --numeric, so nothing makes it levels or an id
    mended: tuple[str, ...] = ()  # what was not taken as it stood, such as "'>89' as 89"

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def counts(self) -> np.ndarray:
        """The number of samples at each level."""
        return np.bincount(self.values[self.observed].astype(np.intp), minlength=len(self.levels))

    @property
    def distinct(self) -> int:
        return len(pd.unique(self.values[self.observed]))

    @property
    def varies(self) -> bool:
        present = self.values[self.observed]
        return bool((present != present[:1]).any())

    @property
    def is_whole(self) -> bool:
        return not (self.values[self.observed] % 1).any()

    @property
    def is_stepped(self) -> bool:
        """Whether it is a number with a few repeated values, such as hours, doses or codes."""
        return not (self.levels or self.is_declared) and _are_few(self.values[self.observed])

    @property
    def is_id(self) -> bool:
        """Whether it names samples or subjects, and so measures nothing."""
        present, sense = self.values[self.observed], meaning(self.name)
        if sense == "personal" and not self.is_declared:
            return self.distinct > 3
        if self.levels:  # ten treatments with three replicates each are no ids
            is_designed = sense in ("group", "amount") and 2 * len(self.levels) <= len(present)
            return _rarely_repeats(len(self.levels), len(present)) and not is_designed
        if self.is_declared or not self.is_whole or not len(present):
            return False
        numbers_rows = self.distinct == len(present) == np.ptp(present) + 1
        return (numbers_rows and sense != "amount") or sense in ("id", "specimen")

    def grouped(self) -> Variable:
        """With a level for each distinct value."""
        if self.levels:
            return self
        codes, distinct = pd.factorize(self.values, sort=True)
        labels = tuple(np.format_float_positional(number, 7, trim="-") for number in distinct)
        return replace(self, values=np.where(codes < 0, np.nan, codes), levels=labels)

    def as_nuisance(self) -> Variable:
        """As it is removed or adjusted for. Batches are often numbered, and levels remove all
        that a slope would, so a few whole numbers are levels; but not a dozen ages."""
        if self.is_stepped and self.is_whole:
            grouped = self.grouped()
            if len(grouped.levels) <= 6 or meaning(self.name) not in ("amount", "quality"):
                return grouped
        return self

    def among(self, included: np.ndarray) -> Variable:
        """Missing outside these samples, and without the levels that none of them has."""
        values = np.where(included, self.values, np.nan)
        if not self.levels:
            return replace(self, values=values)
        known = ~np.isnan(values)
        present, values[known] = np.unique(values[known], return_inverse=True)
        return replace(self, values=values, levels=tuple(self.levels[int(i)] for i in present))

    def design(self) -> sparse.csr_array:
        """Samples x columns: the standardised number, or one indicator a level; 0 where missing."""
        rows = np.flatnonzero(self.observed)
        present = self.values[rows]
        if self.levels:
            entries, columns = np.ones(len(rows)), present.astype(np.intp)
        else:
            entries, columns = (present - present.mean()) / present.std(), np.zeros_like(rows)
        shape = (len(self.values), max(len(self.levels), 1))
        return sparse.csr_array((entries, (rows, columns)), shape=shape)

    def column(self) -> np.ndarray:
        """Numbers with NaN, or text with None."""
        if not self.levels:
            return self.values
        return np.array([*self.levels, None], object)[
            np.nan_to_num(self.values, nan=-1).astype(int)
        ]


def meaning(name: str) -> str:
    """What a column's name suggests: a key of the vocabulary, "id", "personal", or nothing."""
    if _PERSONAL.fullmatch(" ".join(words(name))):
        return "personal"
    found = [w[:-2] if w.endswith("id") and w[:-2] in _MEANINGS else w for w in words(name)]
    stem = [word for word in found if word not in _SUFFIXES]
    senses = [_MEANINGS.get(word, "") for word in stem]
    if found[:1] in (["num"], ["number"], ["no"]) and stem:
        return "amount"
    if "cell" in stem and {"type", "types", "state"} & set(stem):
        return "cluster"
    if found[:1] == ["case"] and found[-1] == "id":  # as the GDC calls its patients
        return "subject"
    if stem[-1:] == ["site"] and "source" in stem:  # a tumour's site is anatomy; this is a hospital
        return "batch"
    for sense in ("quality", "amount", "cluster"):
        if sense in senses:
            return sense
    if senses[-1:] in (["subject"], ["specimen"]):
        return senses[-1]
    if senses[-1:] == ["batch"] and stem[-1] != "site":
        return "batch"
    if sense := next((s for s in ("group", "batch") if s in senses), ""):
        return sense
    is_row = bool(stem) and set(stem) <= {"index", "unnamed", "row"}
    return "id" if is_row or found[-1:] in (["id"], ["ids"], ["barcode"]) else ""


def as_variable(name: str, column: pd.Series, *, as_levels: bool = False) -> Variable:
    """The column, typed. --numeric and --categorical overrule, as does `as_levels`."""
    declared = "categorical" if as_levels else declared_type(column)
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        variable = Variable(name, column.to_numpy(np.float64, na_value=np.nan))
    else:
        variable = _text_levels(name, column)
        if declared == "categorical" or not (numbers := _measured(variable)):
            return variable
        variable = numbers
    values, sense = variable.values, meaning(name)
    gaps = np.isinf(values)
    if not declared and sense not in _NOT_AMOUNTS:
        gaps |= np.isin(values, _gap_codes(np.unique(values[np.isfinite(values)])))
    mended = (*variable.mended, *(f"{value:g} as missing" for value in np.unique(values[gaps])))
    variable = Variable(name, np.where(gaps, np.nan, values), (), declared == "numeric", mended)
    if declared:
        return variable if declared == "numeric" else variable.grouped()
    return variable.grouped() if _are_codes(variable, sense) else variable


def settled_types(samples: pd.DataFrame, options: ReadSettings, source: str) -> Typed:
    """The table with each column as `as_variable` reads it, and what that changed."""
    typed = declared_types(samples, options, source)
    table, types = typed.table, dict(typed.table.attrs.get(DECLARED_TYPES, {}))
    decisions: list[Said] = list(typed.decisions)
    codes = []
    for name, column in table.items():
        variable, was_number = as_variable(str(name), column), column.dtype.kind in "iuf"
        if was_number and variable.levels:  # they stay numbers, for code that compares them
            if name not in types and len(variable.levels) > 2:
                codes.append(name)
            if variable.mended:
                table[name] = column.where(variable.observed)
        elif variable.levels:
            if variable.mended or len(variable.levels) < column.nunique():
                table[name] = pd.Categorical(variable.column(), variable.levels)
        elif variable.mended or not was_number:
            table[name] = variable.values
        if variable.mended:
            how = f"{', '.join(variable.mended[:5])}{', ...' * (len(variable.mended) > 5)}"
            told, methods = f"In {name!r}, read {how}.", f"In the annotation {name}, we read {how}."
            decisions.append(Decision("mended", told, methods))
    if codes:
        decisions.append(
            f"The whole numbers in {examples(codes, 20)} are read as categories; --numeric NAME "
            "reads them as amounts."
        )
    return Typed(_with_types(table, types | dict.fromkeys(codes, "categorical")), decisions, [])


def declared_types(samples: pd.DataFrame, options: ReadSettings, source: str) -> Typed:
    """The table under --missing, --categorical and --numeric."""
    table, declared = samples.copy(deep=False), dict(samples.attrs.get(DECLARED_TYPES, {}))
    decisions: list[Said] = []
    for name, column in samples.items() if options.missing else ():
        numbers = [number for number in missing_numbers(options.missing) if number]
        gaps = column.isin([*numbers, *map(as_text, numbers), *set(options.missing) - {"0"}])
        if gaps.any():
            table[name] = column.mask(gaps)
            found = examples(map(as_text, column[gaps].unique()))
            decisions.append(f"Read {found} as missing in {name!r}.")
    for kind in ("categorical", "numeric"):
        for typed in getattr(options, kind):
            name = heading_named(f"{source}: the table of samples", f"--{kind}", typed, list(table))
            column, declared[name] = table[name], kind
            if kind == "numeric" and column.dtype.kind not in "iuf":
                table[name] = _declared_numbers(_text_levels(name, column), source)
            elif kind == "categorical" and column.dtype.kind in "iuf":
                grouped = as_variable(name, column, as_levels=True)
                table[name] = pd.Categorical(grouped.column(), grouped.levels)
    return Typed(_with_types(table, declared), decisions, [])


def _with_types(table: pd.DataFrame, types: dict[Any, str]) -> pd.DataFrame:
    table = table.copy(deep=False)  # or pandas hands out the columns that it cached without them
    table.attrs = {DECLARED_TYPES: types} if types else {}
    return table


def _are_few(present: np.ndarray) -> bool:
    """Up to a dozen values, or up to 30 that were set by design and so are about equally common."""
    counts = np.unique(present, return_counts=True)[1]
    if not 0 < len(counts) <= 30:
        return False
    is_even = counts.min() >= max(2, counts.max() / 3)
    return bool(is_even or len(counts) <= min(12, len(present) / 3))


def _rarely_repeats(levels: int, samples: int) -> bool:
    return levels > 2 and levels > samples / (2 if levels < 10 else 4)


def _are_codes(number: Variable, sense: str) -> bool:
    present = number.values[number.observed]
    distinct = np.unique(present)
    if len(distinct) <= 2 or not number.is_whole:
        return len(distinct) <= 2
    repeats = len(distinct) <= len(present) / 2
    # Under `treatment`, 0, 10 and 100 are doses, and 1, 2 and 3 are codes.
    are_serial = distinct[0] >= -1 and distinct[-1] < 2 * len(distinct)
    return sense == "subject" or (
        repeats and (sense in _NOT_AMOUNTS or (sense == "group" and are_serial))
    )


def _gap_codes(distinct: np.ndarray) -> list[float]:
    """Values such as -999 that lie far outside the others."""
    ends = [*distinct[:3], *distinct[3:][-3:]]
    codes = [end for end in ends if _GAP_CODE.fullmatch(f"{end:.12g}") and not 0 < end < 10]
    rest = np.setdiff1d(distinct, codes)
    if len(rest) < 2:
        return []
    low, high, span = rest[0], rest[-1], np.ptp(rest)
    # The only negative value among amounts need not lie so far. But day -1 may precede day 0.
    below = min(span, max(8, 5 * np.median(np.diff(rest)))) if low >= 0 else span
    return [c for c in codes if c > high + span or (c < low - below and (c < -1 or len(rest) > 9))]


def _text_levels(name: str, column: pd.Series) -> Variable:
    """Levels in the order of the column's categories, or else sorted with 2 before 10."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype)
    codes, distinct = pd.factorize(column, sort=is_ordered)
    labels = [label.strip() if isinstance(label, str) else as_text(label) for label in distinct]
    spelling = {label: label for label in labels if label not in MISSING_LEVELS}
    mended = [f"{label!r} as missing" for label in labels if label and label not in spelling]
    if len(spelling) <= MOST_LEVELS:  # a million barcodes are never tested
        counts = pd.Series(np.bincount(codes[codes >= 0]), labels).groupby(level=0).sum()
        slips = _slips(counts, is_ordered)
        slips = {slip: right for slip, right in slips.items() if slip in spelling}
        if slips and (len(spelling) > 12 or meaning(name) == "subject"):  # they may be people
            mended.append("levels that differ only in case as one")
        else:
            mended += [f"{slip!r} as {right!r}" for slip, right in slips.items()]
        spelling |= slips
    levels = list(dict.fromkeys(spelling.values()))
    if not is_ordered and len(levels) <= MOST_LEVELS:
        levels.sort(key=lambda label: (natural_order(label.casefold()), label))
    position = {label: float(index) for index, label in enumerate(levels)}
    lookup = np.array([*(position.get(spelling.get(s, ""), np.nan) for s in labels), np.nan])
    return Variable(name, lookup[codes], tuple(levels), mended=tuple(mended))


def _slips(counts: pd.Series, are_categories: bool) -> dict[str, str]:
    """Levels that are evidently another level in the wrong case. AaBb and aabb are not."""
    alike, slips = defaultdict(list), dict[str, str]()
    for label in counts.sort_values(ascending=False, kind="stable").index:
        alike[" ".join(label.casefold().removesuffix(".").split())].append(label)
    # Categories were chosen, so only two conventions throughout, as from two cohorts, are slips.
    is_loose = len(alike) > 1 and (
        not are_categories or sum(len(s) > 1 for s in alike.values()) > 1
    )
    for key, (usual, *others) in alike.items():
        is_word = len(key) > 2 or key in ("m", "f", "y", "n", "no", "wt", "ko")
        are_words = is_word and all(
            s[1:].islower() or s in (s.upper(), s.title(), key) for s in others
        )
        if others and not (len(key) < 30 and _ALLELES.fullmatch(key)):
            is_evident = are_words and is_loose and len(others) < 3
            slips |= {s: usual for s in others if is_evident or 5 * counts[s] <= counts[usual]}
    return slips


def _parsed(cells: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's number, NaN for a word, and whether it is only a bound."""
    parts = [_QUALIFIED.fullmatch(cell) for cell in cells]
    digits = [part[2] if part else cell for part, cell in zip(parts, cells, strict=True)]
    mark = next(filter(None, map(evident_mark, digits)), None)
    has_one_unit = len({part[4] for part in parts if part and part[4]}) <= 1
    is_unclear = not mark and any("," in cell for cell in digits)  # 1,250
    numbers = [
        None if is_code(cell) or is_unclear or not has_one_unit else to_number(cell, mark or ".")
        for cell in digits
    ]
    return np.array(numbers, float), np.array([bool(p and (p[1] or p[3])) for p in parts], bool)


def _measured(text: Variable) -> Variable | None:
    """The numbers in a column of text, unless they are labels, such as `none, 5, 10`."""
    if len(text.levels) <= 2 or np.isnan(_parsed(text.levels[:50])[0]).all():
        return None
    numbers, is_bound = _parsed(text.levels)
    is_word, sense = np.isnan(numbers), meaning(text.name)
    is_plain = np.isfinite(numbers) & ~is_bound
    has_digits = [any(map(str.isdigit, level)) for level in np.array(text.levels)[is_word]]
    plain = np.repeat(numbers[is_plain], text.counts[is_plain])
    if (
        sense in _NOT_AMOUNTS
        or 3 * is_word.sum() > is_plain.sum()
        or 20 * sum(has_digits) > len(numbers)
    ):
        return None
    is_continuous = (plain % 1).any() and len(np.unique(plain)) == is_plain.sum()  # not 1.1, 1.10
    if is_word.any() or is_bound.any():
        is_number = is_plain.sum() > 2 and not _are_few(plain)
    else:
        is_rare = _rarely_repeats(len(numbers), len(plain))
        is_number = is_continuous or is_rare or sense in ("amount", "quality")
    if not is_number:
        return None
    mended = [
        f"{text.levels[i]!r} as {'missing' if is_word[i] else format(numbers[i], 'g')}"
        for i in np.flatnonzero(is_word | is_bound)
    ]
    values = np.append(numbers, np.nan)[np.nan_to_num(text.values, nan=-1).astype(np.intp)]
    return Variable(text.name, values, mended=(*text.mended, *mended))


def _declared_numbers(text: Variable, source: str) -> np.ndarray:
    numbers = _parsed(
        tuple(level.lstrip("0") if is_code(level) else level for level in text.levels)
    )[0]
    for level, number in zip(text.levels, numbers, strict=True):
        if np.isnan(number) and not is_missing(level):
            raise InputError(
                f"{source}: --numeric names {text.name!r}, which holds {level!r}. Write it as a "
                "number with a decimal point, or name it with --missing if it is a missing value."
            )
    return np.append(numbers, np.nan)[np.nan_to_num(text.values, nan=-1).astype(np.intp)]
