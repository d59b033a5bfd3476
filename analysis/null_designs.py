"""How often the default trait tests give p < 0.05 in null studies, and their power beside ANOVA's.

python -m analysis.null_designs [--studies 20]
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from analysis.verdict import at_least, at_most, verdict
from genefactor.inputs.samples.subjects import find_subject
from genefactor.inputs.samples.types import as_variable
from genefactor.normalize.fitted import describe, fit_design
from genefactor.stages.traits.choice import Traits, choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.options import TraitSettings
from genefactor.stages.traits.stage import associate

SCORES = 500  # in each study
Study = tuple[dict[str, Any], np.ndarray]  # annotations, and scores that no trait affects
Rng = np.random.Generator


def traits_of(
    samples: Any,
    trait: Any = (),
    covariates: tuple[str, ...] = (),
    single_cell: bool = False,
    **options: Any,
) -> Traits:
    """The traits of a run with these annotations and options."""
    samples, settings = pd.DataFrame(samples), TraitSettings(trait=trait, **options)
    variables = {name: as_variable(name, column) for name, column in samples.items()}
    removed = tuple(
        describe(name, samples[name], as_levels=bool(variables[name].as_nuisance().levels))
        for name in covariates
    )
    basis = fit_design(removed, samples).basis(samples, len(samples))
    found = None if settings.subject else find_subject(variables.values(), single_cell=single_cell)
    design = study_design(
        variables, basis, settings, covariates, recognised=found, single_cell=single_cell
    )
    return choose_traits(design, settings.trait)


def groups(sizes: list[int], spreads: list[float], rng: Rng, tails: float = 1e6) -> Study:
    group = np.arange(len(sizes)).repeat(sizes)
    noise = rng.standard_t(tails, (len(group), SCORES))
    return {"arm": [f"g{g}" for g in group]}, noise * np.resize(spreads, len(sizes))[group, None]


def subjects(count: int, fewest: int, most: int, rng: Rng) -> Study:
    """Subjects differ in their level and in their response, each as much as the noise."""
    person = np.arange(count).repeat(rng.integers(fewest, most + 1, count))
    time = np.arange(len(person)) % 2
    level, response = rng.normal(size=(2, count, SCORES))[:, person]
    scores = level + (time[:, None] - 0.5) * response + rng.normal(size=level.shape)
    visit = np.where(person % 2, np.where(time, "after", "before"), "healthy")
    return {"person": person, "arm": person % 2, "time": time, "visit": visit}, scores


def trends(count: int, visits: int, rng: Rng, continuous: bool = False) -> Study:
    """Each subject has its own slope, and the slopes average 0."""
    person, week = np.arange(count).repeat(visits), np.tile(2.5 * np.arange(visits), count)
    week = rng.random(len(week)) if continuous else week
    level, slope = rng.normal(size=(2, count, SCORES))[:, person]
    trend = slope * stats.zscore(week)[:, None]
    scores = 0.3 * level + 0.5 * trend + 0.7 * rng.normal(size=level.shape)
    return {"person": person, "arm": person % 2, "week": week}, scores


def fanning(rng: Rng) -> Study:
    dose = rng.lognormal(0, 0.5, 100)
    return {"dose": dose}, rng.normal(size=(100, SCORES)) * np.sqrt(dose)[:, None]


def censored(repeats: int, rng: Rng) -> Study:
    """The scores follow the length of follow-up, but not the hazard."""
    death, followed = rng.exponential(100, 200), rng.uniform(1, 80, 200)
    person = np.arange(200).repeat(repeats)
    scores = (followed[:, None] / 25 + rng.normal(size=(200, SCORES)))[person]
    columns = {"os_months": np.minimum(death, followed), "os_event": death < followed}
    samples = {"person": person} | {name: column[person] for name, column in columns.items()}
    return samples, scores + rng.normal(size=scores.shape)


DESIGNS: dict[str, tuple[Callable[[Rng], Study], str]] = {
    "15 against 85, with 2.5 times the SD": (partial(groups, [15, 85], [2.5, 1]), "arm"),
    "2 against 98, heavy tails": (partial(groups, [2, 98], [1], tails=4), "arm"),
    "10, 30 and 60; the first has 2.5 times the SD": (
        partial(groups, [10, 30, 60], [2.5, 1, 1]),
        "arm",
    ),
    "Levels of 50, 40, 5, 2, 2 and 1, heavy tails": (
        partial(groups, [50, 40, 5, 2, 2, 1], [1], tails=4),
        "arm",
    ),
    "8 groups of 3": (partial(groups, [3] * 8, [1]), "arm"),
    "A variance that grows with a number": (fanning, "dose"),
    "6 subjects x 8 samples": (partial(subjects, 6, 8, 8), "arm"),
    "6 subjects x 2 to 16 samples": (partial(subjects, 6, 2, 16), "arm"),
    "20 pairs": (partial(subjects, 20, 2, 2), "time"),
    "10 controls, and 10 patients before and after": (partial(subjects, 20, 2, 2), "visit"),
    "6 donors x 200 cells, a trait of the donor": (partial(subjects, 6, 200, 200), "arm"),
    "6 donors x 200 cells, treated within each donor": (partial(subjects, 6, 200, 200), "time"),
    "6 donors x 200 cells along a pseudotime": (partial(trends, 6, 200, continuous=True), "week"),
    "12 subjects with their own slopes": (partial(trends, 12, 8), "week"),
    "The same, arm by week": (partial(trends, 12, 8), "arm:week"),
    "The same, arm by curve": (partial(trends, 12, 8), "arm:week"),
    "Survival of 200, with censoring that follows the score": (partial(censored, 1), "os_months"),
    "The same, with 3 samples of each": (partial(censored, 3), "os_months"),
}


def false_share(name: str, studies: int, rng: Rng, level: float = 0.05) -> float:
    """The largest share of p-values below `level` among the kinds of row that the design gives."""
    (draw, trait), tables = DESIGNS[name], []
    for _ in range(studies):
        samples, scores = draw(rng)
        options = {"curve": "week"} if "curve" in name else {}
        traits = traits_of(samples, trait, single_cell="cells" in name, **options)
        tables.append(associate(scores, traits).dropna(subset="p_value"))
    table = pd.concat(tables)
    return float((table["p_value"] < level).groupby(table["test"].to_numpy()).mean().max())


def power(sizes: list[int], rng: Rng) -> tuple[float, float]:
    """That of the default test and of ANOVA, when the groups' means differ by about the noise."""
    samples, scores = groups(sizes, [1], rng)
    group = np.arange(len(sizes)).repeat(sizes)
    scores += np.sqrt(24 / len(group)) * np.linspace(-1.5, 1.5, len(sizes))[group, None]
    ours = associate(scores, traits_of(samples, "arm")).query("test == 'anova'")["p_value"]
    classical = stats.f_oneway(*np.split(scores, np.cumsum(sizes)[:-1])).pvalue
    return float((ours < 0.05).mean()), float((classical < 0.05).mean())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20, help=f"of {SCORES} scores each")
    studies, rng, checks = parser.parse_args().studies, np.random.default_rng(0), {}
    for name in DESIGNS:
        checks |= at_most(f"{name}, % below 0.05", 100 * false_share(name, studies, rng), 6.5)
    for sizes in ([3] * 8, [2, 3, 3, 4, 3, 5, 3, 2], [10] * 5, [50, 48, 3]):
        ours, classical = np.mean([power(sizes, rng) for _ in range(studies)], axis=0)
        least = 0.9 if sizes == [3] * 8 else 0.75
        name = f"Groups of {sizes}, power {ours:.2f} over ANOVA's {classical:.2f}"
        checks |= at_least(name, ours / classical, least)
    for name in ("10, 30 and 60; the first has 2.5 times the SD", "The same, arm by curve"):
        print(f"{name}: {false_share(name, 5 * studies, rng, 0.001):.2%} below 0.001")
    return verdict(checks)


if __name__ == "__main__":
    raise SystemExit(main())
