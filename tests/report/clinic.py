"""A run with subjects, a time course, survival, an arm, regulators and private columns."""

from functools import cache

import anndata
import numpy as np
import pandas as pd
import pytest

import genefactor as gf

PLANTED = np.repeat([1, 2, 3, 0], [50, 35, 28, 67])
FALLING = [f"G{number}" for number in range(40, 50)]  # as the rest of the first pattern rises
LONG = "N" * 300
TRAITS = ["arm:hours", "hours", "arm", "os_months", LONG]


def cohort(seed=0):
    """Pattern 1 peaks at 24 hours in the ill, 2 shortens survival, and 3 lies on chromosome 8."""
    rng, subject = np.random.default_rng(seed), np.arange(160) // 4
    hours, ill = np.tile([0, 12, 24, 48], 40), subject % 2 == 1
    risk = rng.normal(size=40)
    factors = rng.normal(size=(160, 4)) * [0, 0.6, 0.5, 1]
    factors[:, 1] += 3 * ill * (hours == 24)
    factors[:, 2] += risk[subject]
    signs = np.where(np.isin([f"G{number}" for number in range(180)], FALLING), -2, 1.3)
    values = 8 + factors[:, PLANTED] * signs + rng.normal(size=(160, 180))
    death, seen = rng.exponential(30 * np.exp(-1.5 * risk)), rng.uniform(20, 90, 40)
    obs = {
        "patient_name": [f"Jane Roe{number}" for number in subject],
        "mrn": [f"MRN77{number:04}" for number in range(160)],
        "hours": hours,
        "arm": np.where(ill, "ill", "well"),
        "os_months": np.ceil(np.minimum(death, seen))[subject],
        "os_event": (death < seen).astype(int)[subject],
        LONG: np.where(risk > 0, "L" * 300, "short")[subject],
    }
    chromosome = np.where(PLANTED == 3, 8, rng.integers(1, 8, 180)).astype(str)
    var = {"chromosome": chromosome, "start": rng.integers(1, 10**8, 180)}
    return anndata.AnnData(
        values.astype(np.float32),
        pd.DataFrame(obs, [f"s{number}" for number in range(160)]),
        pd.DataFrame(var, [f"G{number}" for number in range(180)]),
    )


@cache
def _clinic(base):
    folder = base / "my private folder"
    folder.mkdir()
    cohort().write_h5ad(folder / "clinic.h5ad")
    for name, sets in {
        "terms": {"response": range(35), "risk": range(50, 85), "rest": range(85, 180)},
        "targets": {"G0": range(1, 30), "G179": range(100, 170, 2)},
    }.items():
        lines = ["\t".join([term, term, *(f"G{g}" for g in own)]) for term, own in sets.items()]
        (folder / f"{name}.gmt").write_text("\n".join(lines) + "\n")
    files = {"gene_sets": [folder / "terms.gmt"], "regulators": folder / "targets.gmt"}
    options = {"factors": 5, "iterations": 60, "trait": TRAITS, "curve": ["hours"]}
    options["positions"] = "none"  # so that the arm stays a module
    return gf.run(
        folder / "clinic.h5ad", folder / "run", listener=lambda _: None, **files | options
    )


@pytest.fixture
def clinic(tmp_path_factory):
    return _clinic(tmp_path_factory.getbasetemp())
