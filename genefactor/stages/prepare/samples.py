"""The sample table: the sheet, --keep, --exclude and the levels of --aggregate."""

import shlex
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from genefactor.errors import counted, examples
from genefactor.gene_sets import score_column_key
from genefactor.inputs import Matrix, read_sample_sheet, samples_named, settled_types
from genefactor.inputs.samples.types import meaning
from genefactor.names import declared_type, find_name
from genefactor.normalize.fitted import labels
from genefactor.progress import Decision, did
from genefactor.stages.prepare.options import Notes, PrepareSettings

_MOST_EXCLUSIONS = 20  # that a message spells out


def annotate(matrix: Matrix, settings: PrepareSettings, notes: Notes) -> pd.DataFrame:
    """The matrix's own annotations with the sheet's, which replace those of the same name."""
    samples = _without_scores(matrix.samples, settings, notes)
    if settings.samples is not None:
        sheet = read_sample_sheet(
            settings.samples,
            samples.index,
            settings,
            other_ids=matrix.possible_ids,
            optional=settings.exclude,
        )
        notes.decisions.extend(sheet.decisions)
        notes.warnings.extend(sheet.warnings)
        if replaced := [name for name in samples.columns if name in sheet.table.columns]:
            notes.decisions.append(f"The sample sheet replaces the input's {examples(replaced)}.")
        samples = pd.concat([samples.drop(columns=replaced), sheet.table], axis=1)
    typed = settled_types(samples, settings, matrix.name)
    notes.decisions.extend(typed.decisions)
    notes.warnings.extend(typed.warnings)
    return typed.table


def _without_scores(samples: pd.DataFrame, settings: PrepareSettings, notes: Notes) -> pd.DataFrame:
    """Drop what `Results.annotate(obs=True)` wrote: it would explain the modules it came from."""
    named = {name.casefold() for name in settings.covariate}
    scores = [
        name
        for name in samples.select_dtypes("floating")
        if score_column_key(name) and name.casefold() not in named
    ]
    if scores:
        notes.decisions.append(
            f"Ignored {counted(len(scores), 'column')} of scores from an earlier run "
            f"({examples(scores, 2)}). To test one as a trait, give it in --samples."
        )
    return samples.drop(columns=scores)


def column_name(samples: pd.DataFrame, name: str, option: str, notes: Notes) -> str:
    """The column that an option names, in its own letter case."""
    if (found := find_name(name, samples.columns)) is not None:
        return found
    known = f"The columns are {examples(samples.columns, 20)}." if samples.shape[1] else ""
    raise notes.refusal(
        f"{option} names {name!r}, which is not a column of the samples. "
        f"{known or 'They have no annotations.'} Correct the name, or add it with --samples SHEET."
    )


def choose(samples: pd.DataFrame, settings: PrepareSettings, notes: Notes) -> np.ndarray:
    """Which samples pass --keep and --exclude, and have a level to be aggregated into."""
    chosen = _kept(samples, settings.keep, notes)
    excluded, known = np.zeros(len(samples), bool), set()
    names = [samples.index]
    if settings.aggregate:
        names.append(pd.Index(_level_names(samples, settings.aggregate, notes)))
    for ids in names if settings.exclude else ():
        named = ids.isin(settings.exclude)
        excluded |= named
        known.update(ids[named])
    spelt_otherwise = [name for name in settings.exclude if name not in known]
    for name, positions in samples_named(list(samples.index), spelt_otherwise).items():
        excluded[positions] = True
        known.update([name] if positions else [])
    if unknown := [sample for sample in settings.exclude if sample not in known]:
        raise notes.refusal(
            f"--exclude names {examples(unknown)}, but no sample is called so. "
            f"The samples are {examples(samples.index)}. Correct the id."
        )
    left_out(samples.index[excluded], "sample", "by request", notes)
    chosen &= ~excluded
    unplaced = chosen & names[-1].isna()
    left_out(samples.index[unplaced], "sample", "without a value to be pooled by", notes)
    return chosen & ~unplaced


def left_out(ids: pd.Index, unit: str, why: str, notes: Notes) -> None:
    """Say which are left out. The Methods, which get shared, do not name them."""
    if len(ids):
        what = f"{counted(len(ids), unit)} {why}"
        told, methods = f"Left out {what}: {examples(ids)}.", f"We left out {what}."
        notes.decisions.append(Decision("left_out", told, methods, {"count": len(ids)}))


def incomplete(samples: pd.DataFrame, settings: PrepareSettings, notes: Notes) -> np.ndarray:
    """Which samples lack a covariate. Refused without --drop-incomplete."""
    names = dict.fromkeys(find_name(name, samples.columns) for name in settings.covariate)
    covariates = samples[[name for name in names if name is not None]]
    gaps = covariates.isna()
    if settings.aggregate and gaps.any(axis=None):  # a pool takes the value of any member
        gaps = gaps.groupby(_level_names(samples, settings.aggregate, notes)).transform("all")
    gaps = gaps | covariates.isin([np.inf, -np.inf])
    lacking = samples.index.isin(gaps.index[gaps.any(axis=1)])
    if not lacking.any():
        return lacking
    each = "; ".join(
        f"--covariate {name} has no value for {counted(column.sum(), 'sample')}: "
        f"{examples(column.index[column])}"
        for name, column in gaps.items()
        if column.any()
    )
    share = f"{lacking.sum():,} of the {len(samples):,} samples"
    if not settings.drop_incomplete:
        raise notes.refusal(
            f"{each}. Fill them in, or add --drop-incomplete, which leaves out {share}."
        )
    methods = f"We left out {share}, which lacked a value of a covariate."
    told, facts = f"Left out {share}, because {each}.", {"samples": int(lacking.sum())}
    notes.decisions.append(Decision("incomplete", told, methods, facts))
    return lacking


def aggregate(
    samples: pd.DataFrame, by: tuple[str, ...], notes: Notes
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each sample's level, and a table with a row for each level.

    Of the columns that vary within a level, numbers are averaged and the others are dropped.
    """
    levels, names = pd.factorize(_level_names(samples, by, notes))
    grouped = samples.groupby(levels)
    table, mixed = grouped.first(), []
    for name in samples.columns:
        if grouped[name].nunique().max() <= 1:
            continue
        if samples[name].dtype.kind in "iuf" and declared_type(samples[name]) != "categorical":
            table[name] = grouped[name].mean()
        else:
            mixed.append(name)
    if mixed:
        notes.decisions.append(f"Dropped columns that vary within a level: {examples(mixed, 10)}.")
    return levels, table.drop(columns=mixed).set_axis(pd.Index(names))


def exclusions(ids: Sequence[str]) -> str:
    """The options that leave these samples out, ready to paste."""
    options = " ".join(f"--exclude {shlex.quote(name)}" for name in ids[:_MOST_EXCLUSIONS])
    more = len(ids) - _MOST_EXCLUSIONS
    return f"{options} (and {more:,} more)" if more > 0 else options


def without_unused_levels(samples: pd.DataFrame) -> pd.DataFrame:
    """The table, less the categories that only samples left out had."""
    categories = samples.select_dtypes("category")
    return samples.assign(**{n: c.cat.remove_unused_categories() for n, c in categories.items()})


def _level_names(samples: pd.DataFrame, by: tuple[str, ...], notes: Notes) -> np.ndarray:
    """Each sample's values of `by`, joined; None where one is missing."""
    columns = dict.fromkeys(column_name(samples, name, "--aggregate", notes) for name in by)
    keys = list(zip(*(labels(samples[column]) for column in columns), strict=True))
    names: dict[tuple[str, ...], str] = {}
    taken = set()
    for key in dict.fromkeys(keys):
        if None not in key:
            name = "_".join(key)
            while name in taken:  # ("a_b", "c") and ("a", "b_c") are two levels
                name += "_"
            taken.add(name)
            names[key] = name
    return np.array([names.get(key) for key in keys], dtype=object)


def _kept(samples: pd.DataFrame, conditions: tuple[str, ...], notes: Notes) -> np.ndarray:
    """Samples that match every named column, in any of the values given for it."""
    matches: dict[str, list[np.ndarray]] = defaultdict(list)
    for condition in conditions:
        name, _, value = condition.partition("=")
        name = column_name(samples, name, "--keep", notes)
        matches[name].append(_matching(samples[name], value.strip()))
        if not matches[name][-1].any():
            raise notes.refusal(
                f"no sample passes --keep {condition}. The values of {name!r} are "
                f"{examples(pd.unique(labels(samples[name].dropna())), 12)}. Give one of them."
            )
    kept = np.ones(len(samples), bool)
    for alternatives in matches.values():
        kept &= np.any(alternatives, axis=0)
    if conditions:
        text = f"Kept {kept.sum():,} of {len(kept):,} samples"
        told = f"{text} with {', '.join(conditions)}."
        are_private = {"subject", "specimen", "id", "personal"} & set(map(meaning, matches))
        public = f"{text}, chosen by {' and '.join(matches)}." if are_private else told
        notes.decisions.append(Decision("kept", told, did("kept", public).methods))
    return kept


def _matching(column: pd.Series, value: str) -> np.ndarray:
    if column.dtype.kind in "iuf":
        number = float(pd.to_numeric(value, errors="coerce"))
        return (column == number).to_numpy(bool, na_value=False)
    texts = pd.Series(level_labels(column), dtype=object)
    exact = (texts == value).to_numpy()
    if exact.any() or texts.isna().all():
        return exact
    return (texts.str.casefold() == value.casefold()).to_numpy()


def level_labels(column: pd.Series) -> np.ndarray:
    """Each sample's value as --keep and --by spell it: text without blanks around it, or None."""
    codes, texts = pd.factorize(labels(column))
    return np.array([*(text.strip() for text in texts), None], object)[codes]
