"""How often trait tests give p < 0.05 in null studies, with --subject and without."""

import numpy as np
import pandas as pd

from genefactor.stages.traits.choice import choose_traits
from genefactor.stages.traits.design import study_design
from genefactor.stages.traits.tables import associate

STUDIES, MODULES = 200, 20
DESIGNS = {
    "6 subjects x 8 samples": (lambda rng: np.full(6, 8), "status"),
    "6 subjects x 2 to 16 samples": (lambda rng: rng.integers(2, 17, 6), "status"),
    "20 pairs": (lambda rng: np.full(20, 2), "time"),
    "6 donors x 200 cells, a trait of the donor": (lambda rng: np.full(6, 200), "status"),
    "6 donors x 200 cells, treated within each donor": (lambda rng: np.full(6, 200), "time"),
}


def null_p_values(sizes: np.ndarray, trait: str, rng: np.random.Generator) -> list[np.ndarray]:
    """One study's p-values, without and with --subject. Subjects differ, also in their response."""
    person = np.arange(len(sizes)).repeat(sizes)
    time = np.arange(len(person)) % 2
    samples = pd.DataFrame({"person": person, "status": person % 2, "time": time})
    level, response = rng.normal(size=(2, len(sizes), MODULES))[:, person]
    scores = level + (time[:, None] - 0.5) * response + rng.normal(size=level.shape)
    basis = np.full((len(person), 1), len(person) ** -0.5)
    designs = (study_design(samples, basis, subject=subject) for subject in (None, "person"))
    tables = (associate(scores, choose_traits(design, (trait,))) for design in designs)
    return [table.query("level == ''")["p_value"].to_numpy() for table in tables]


def main() -> None:
    rng = np.random.default_rng(0)
    print("| Null study | Without | With `--subject` |\n|---|---|---|")
    for name, (sizes, trait) in DESIGNS.items():
        p_values = np.array([null_p_values(sizes(rng), trait, rng) for _ in range(STUDIES)])
        without, with_subject = (p_values < 0.05).mean(axis=(0, 2))
        print(f"| {name} | {without:.1%} | {with_subject:.1%} |")


if __name__ == "__main__":
    main()
