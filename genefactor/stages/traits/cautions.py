"""What else could be behind a set, or behind its association with a trait."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from genefactor.errors import counted
from genefactor.gene_sets import GeneSets
from genefactor.inputs.samples.types import MOST_LEVELS, Variable, meaning
from genefactor.names import words
from genefactor.progress import Decision
from genefactor.significance import SIGNIFICANT
from genefactor.stages.traits.choice import Trait, Traits
from genefactor.stages.traits.linear import orthonormal
from genefactor.stages.traits.tests import LinearTest, Row, standardized

_LEAST_KNOWN = 0.9  # no advice names a column that more samples lack: they would be lost
_FOLLOWS = 0.25  # of a score's variance
_LEAST_SPREAD = {"depth": 0.15, "detected": 0.05}  # standard deviations of their logarithms
_FALSE_ALARM = 0.001  # for each column, over all sets
_MANY_GENES = 0.2  # of the genes in modules
_MOST_ROWS = 20_000  # that shares of variance are worked out from
_MOST_SENTENCES = 3
_HOLDS = 0.001  # the p-value of the other column, adjusted for the trait
_LEAST_STRENGTH = 0.01  # among many cells, nearly every row is significant
_MANY_TRAITS = 50  # beyond which only the likeliest rival of each is tried
METHODS = (
    f"A set got a caution if depth or a technical annotation explained {_FOLLOWS:.0%} of its "
    "variance, and no biological grouping accounted for that."
)


@dataclass(frozen=True)
class Driver:
    """A column, or the depth, that some sets follow."""

    column: Variable
    caution: str  # "depth" or "batch"
    shares: np.ndarray  # of each set's variance; 0 for those that do not follow it


def drivers(sets: GeneSets, traits: Traits, quality: pd.DataFrame) -> list[Driver]:
    """The depth and the technical columns, where sets follow them."""
    design, step = traits.design, -(-len(sets.scores) // _MOST_ROWS)
    suspects = []
    for name, least in _LEAST_SPREAD.items():
        measure = quality[name].to_numpy(np.float64)
        logs = np.log(np.where(measure > 0, measure, np.nan))
        # Where depth hardly varies, a set that follows it is its cause: its genes add to the total.
        if not np.isnan(logs).all() and np.nanstd(logs) >= least:
            suspects.append((Variable(name, logs), "depth"))
    biology = []
    for name, variable in design.variables.items():
        sense = meaning(name)
        if sense == "batch" or (sense == "quality" and not _counts_reads(name)):
            suspects.append((variable.as_nuisance(), "batch"))
        elif sense in ("cluster", "group", "amount") or (traits.are_named and name in traits.names):
            biology.append(variable.grouped() if variable.is_stepped else variable)
    scores = standardized(sets.scores[::step])

    @cache
    def groupings() -> list[tuple[Variable, np.ndarray]]:
        """With their shares. The best two are also crossed, as cell type with condition."""
        each = [(v, _explained(v, scores, step)[0]) for v in biology if v.levels]
        for (a, _), (b, _) in pairwise(sorted(each, key=lambda pair: pair[1].sum())[-2:]):
            both = Variable("", a.values * len(b.levels) + b.values).grouped()
            each.append((both, _explained(both, scores, step)[0]))
        return each

    found = []
    for column, caution in suspects if len(sets) else ():
        shares, _ = _explained(column, scores, step)
        if (shares >= _FOLLOWS).any():
            # Monocytes hold more RNA than T cells. Among either, their genes do not follow depth.
            for groups, better in groupings():
                if (is_better := (shares >= _FOLLOWS) & (better >= 1.5 * shares)).any():
                    left = _explained(groups, scores[:, is_better], step)[1]
                    inside = _explained(column, left, step)[0] * left.var(axis=0)
                    shares[is_better] *= inside >= shares[is_better] / 5
        if (shares >= _FOLLOWS).any():
            found.append(Driver(column, caution, np.where(shares >= _FOLLOWS, shares, 0)))
    return found


def is_technical(traits: pd.Series) -> pd.Series:
    """Which of these names are of batches or of quality, so that following one is no finding."""
    return traits.isin([name for name in set(traits) if meaning(name) in ("batch", "quality")])


def _counts_reads(name: str) -> bool:
    return not {"depth", "reads", "umi", "umis"}.isdisjoint(words(name))


def named(sets: GeneSets, found: list[Driver]) -> list[str]:
    """Each set's cautions."""
    return [
        "; ".join(dict.fromkeys(d.caution for d in found if d.shares[position]))
        for position in range(len(sets))
    ]


def driver_warnings(modules: GeneSets, found: list[Driver]) -> list[str]:
    """Where many genes follow depth or a batch. Only the user can say whether that is biology."""
    warnings, told = [], np.zeros(len(modules), bool)
    for driver in sorted(found, key=lambda d: -(d.shares @ modules.sizes)):
        follows, name = driver.shares > 0, driver.column.name
        genes = modules.sizes[follows].sum() / modules.sizes.sum()
        if genes >= _MANY_GENES and not told[follows].all():
            told |= follows
            what = "Sequencing depth" if driver.caution == "depth" else f"The column {name!r}"
            remedy = f"--covariate {shlex.quote(name)}"
            if lacking := (~driver.column.observed).sum():
                remedy += f" --drop-incomplete, which leaves out {counted(lacking, 'sample')}"
            warnings.append(
                f"{what} explains up to {driver.shares.max():.0%} of the variance of "
                f"{counted(follows.sum(), 'module')} ({genes:.0%} of the genes in "
                f"modules). If that is technical, remove it with {remedy}; if it is the biology "
                "under study, keep it."
            )
    return warnings[:_MOST_SENTENCES]


def _explained(column: Variable, scores: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The adjusted share of each score's variance, or 0 if it may be chance, and the residuals."""
    column = Variable(column.name, column.values[::step], column.levels)
    known = column.observed
    n, column = int(known.sum()), column.among(known)
    if n < _LEAST_KNOWN * len(known) or len(column.levels) > min(n / 2, MOST_LEVELS):
        return np.zeros(scores.shape[1]), scores
    if not column.varies:
        return np.zeros(scores.shape[1]), scores
    design, centred = column.design(), (scores - scores[known].mean(axis=0)) * known[:, None]
    left = centred - design @ (design.T @ centred / (design**2).sum(axis=0)[:, None])
    unexplained = (left**2).sum(axis=0) / (centred**2).sum(axis=0).clip(min=1e-30)
    df = max(len(column.levels) - 1, 1)
    p_values = special.betainc((n - 1 - df) / 2, df / 2, unexplained.clip(max=1))
    is_clear = (p_values < _FALSE_ALARM / scores.shape[1]) & centred.any(axis=0)
    return np.where(is_clear, 1 - unexplained * (n - 1) / (n - 1 - df), 0), left


def explained_by(
    table: pd.DataFrame, scores: np.ndarray, traits: Traits, rivals: Traits, alone: pd.DataFrame
) -> np.ndarray:
    """For each row of `table`, the column that explains it, or "". `alone` has the rivals' tests.

    With each adjusted for the other, the column stays significant, while the row loses two thirds
    of its effect, or its significance and half its strength.
    """
    found = np.full(len(table), "", object)
    plain = {t.name: t for t in rivals.chosen if not (t.event or t.effects_only)}
    wholes = alone[(alone["test"] != "contrast") & alone["trait"].isin(plain)]
    hits = table[(table["fdr"] <= SIGNIFICANT) & (table["strength"] >= _LEAST_STRENGTH)]
    if hits.empty or wholes.empty:
        return found
    best = wholes.groupby(["trait", "column"], sort=False)["strength"].max().unstack()
    strengths, by_name = best.to_numpy(), dict(zip(traits.names, traits.chosen, strict=True))
    tried = 3 if len(by_name) <= _MANY_TRAITS else 1
    for name, own in hits.groupby("trait", sort=False):
        trait, rows = by_name[name], own.reset_index().to_dict("records")
        # To explain the trait, a column must say more about the set than the trait does.
        stronger = strengths[:, own["column"]] > own["strength"].to_numpy()
        stronger[best.index == name] = False
        weight = (stronger * strengths[:, own["column"]].clip(min=0)).sum(axis=1, where=stronger)
        likeliest = [j for j in np.argsort(-weight, kind="stable")[:tried] if weight[j]]
        # The column with the fewest levels is the one that stays.
        for j in sorted(likeliest, key=lambda j: -len(plain[best.index[j]].variable.levels)):
            rival = trait.design.as_adjustment(plain[best.index[j]].variable)
            if not (trait.event or trait.other) and _is_another(rival, trait.variable):
                suspect = [row for row, flag in zip(rows, stronger[j], strict=True) if flag]
                found[_faded(suspect, scores, trait, rival)] = rival.name
    return found


def explained_decisions(table: pd.DataFrame) -> list[Decision]:
    """The strongest association in the modules' table that another column explains, if any."""
    rows = table[table["explained_by"] != ""].sort_values("p_value", kind="stable")
    rows = rows[~is_technical(rows["trait"])]
    return [
        Decision(
            "explained",
            f"Module {row.module}'s link with {row.trait!r} fades when adjusted for "
            f"{row.explained_by!r}; explained_by in traits.tsv marks all such tests.",
            "An association was marked as explained by another annotation if, with each adjusted "
            "for the other, that one stayed significant while the association faded.",
        )
        for row in rows.head(1).itertuples()
    ]


def _is_another(rival: Variable, trait: Variable) -> bool:
    """Whether the rival is related to the trait, but is no second measurement of it."""
    both = rival.observed & trait.observed
    rows = np.flatnonzero(both)[:: -(-len(both) // _MOST_ROWS)]
    if both.sum() < _LEAST_KNOWN * trait.observed.sum():
        return False
    dense = [variable.design()[rows].toarray() for variable in (rival, trait)]
    a, b = (orthonormal(each - each.mean(axis=0), len(rows)) for each in dense)
    shared = np.linalg.svd(a.T @ b, compute_uv=False).max(initial=0) ** 2
    is_namesake = words(rival.name)[:1] == words(trait.name)[:1]
    return bool(0.01 < shared < (0.25 if is_namesake else 0.7))


def _faded(rows: list[Row], scores: np.ndarray, trait: Trait, rival: Variable) -> list[int]:
    """The labels of the rows that `rival` explains."""
    columns, places = np.unique([row["column"] for row in rows], return_inverse=True)
    values = standardized(scores[:, columns])
    adjusted = Trait(trait.variable, trait.design.adjusting_for(rival), trait.reference)
    tests = [test for test in adjusted.tests if test.is_testable]
    after = {(row["test"], row.get("level", "")): row for t in tests for row in t.rows(values)}
    reverse = LinearTest("", trait.design.adjusting_for(trait.variable), [rival], (0, 0))
    if not (after and reverse.is_testable):
        return []
    holds = reverse.model.test(values, [], 0)[0].p_values < _HOLDS
    faded = []
    for before, place in zip(rows, places, strict=True):
        if holds[place] and (now := after.get((before["test"], before["level"]))):
            is_signed = before["test"] not in ("anova", "curve")
            is_small = is_signed and now["effect"][place] / before["effect"] < 1 / 3
            is_weak = now["strength"][place] < before["strength"] / 2
            if is_small or (is_weak and now["p_value"][place] > SIGNIFICANT):
                faded.append(before["index"])
    return faded
