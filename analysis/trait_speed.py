"""The time of Cox's model for every gene, and how the trait tests grow with the columns.

python -m analysis.trait_speed
"""

import time

import numpy as np
import pandas as pd

from analysis.null_designs import traits_of
from analysis.verdict import at_most, verdict
from genefactor.gene_sets import GeneSets
from genefactor.machine import one_blas_thread
from genefactor.stages.traits import cautions
from genefactor.stages.traits.stage import associate, level_table, trait_table

SAMPLES, GENES, SETS = 600, 15_000, 60


def cox_seconds(adjust: tuple[str, ...], rng: np.random.Generator) -> float:
    death, followed = rng.exponential(150, SAMPLES), rng.uniform(0, 80, SAMPLES)
    samples = {
        "os_months": np.minimum(death, followed).round(1),
        "os_event": death < followed,
        "stage": rng.choice(["I", "II", "III", "IV"], SAMPLES),
        "age": rng.normal(65, 10, SAMPLES),
    }
    genes, start = rng.normal(size=(SAMPLES, GENES)), time.process_time()
    associate(genes, traits_of(samples, "os_months", adjust=adjust))
    return time.process_time() - start


def column_seconds(columns: int, rng: np.random.Generator) -> float:
    """Numbers and categories that share ten factors with the sets, so most have hits and rivals."""
    factors = rng.normal(size=(SAMPLES, 10))
    scores = factors[:, np.arange(SETS) % 10] + rng.normal(size=(SAMPLES, SETS))
    values = factors[:, np.arange(columns) % 3] * rng.uniform(0.3, 2, columns)
    values += rng.normal(size=values.shape)
    names = ["".join(rng.choice(list("bcdfghjklm"), 8)) for _ in range(columns)]
    samples = pd.DataFrame(values, columns=names)
    for name in names[::2]:
        samples[name] = pd.qcut(samples[name], 3, ["low", "middle", "high"])
    sets = GeneSets.from_labels("module", np.arange(1, SETS + 1), scores)
    quality = pd.DataFrame({"depth": rng.lognormal(15, 0.3, SAMPLES), "detected": GENES})
    start = time.process_time()
    traits = traits_of(samples)
    cautions.drivers(sets, traits, quality)
    trait_table(sets, traits)
    level_table(sets, traits)
    return time.process_time() - start


def main() -> int:
    rng = np.random.default_rng(0)
    with one_blas_thread():
        plain, adjusted = cox_seconds((), rng), cox_seconds(("stage", "age"), rng)
        few = np.mean([column_seconds(30, rng) for _ in range(3)])
        many = column_seconds(300, rng)
    return verdict(
        at_most(f"Seconds of Cox for {GENES:,} genes x {SAMPLES} samples", plain, 10)
        | at_most("The same, adjusted for stage and age", adjusted, 10)
        | at_most(f"300 columns ({many:.1f} s) over 30 ({few:.2f} s)", many / few, 12)
    )


if __name__ == "__main__":
    raise SystemExit(main())
