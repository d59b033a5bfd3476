"""One small fit with awkward names, shared by the tests of results, exports and the report."""

import shutil
from functools import cache

import anndata
import numpy as np
import pandas as pd
import pytest

import genefactor as gf

SIZES = (60, 30, 25)
ODD_GENES = [
    "<img src=x>",
    "=1+1",
    "../x",
    "</script><img src=x onerror=alert(1)>",
    'say "hi" & go',
    "tab\there",
    "two\nlines",
    "bell\x07",
    "@SUM(A1)",
    "$\\bad{$",
    "αβ/γ",
]
ODD_SAMPLE = "=cmd|<b>x</b>"
ODD_TRAIT, ODD_LEVEL, ODD_TERM = "<i>arm</i>/$x^$", "+<img src=y>", "=<img src=z>"


def cohort():
    """Three planted modules and noise genes. The first module has the odd names."""
    rng, n = np.random.default_rng(0), 80
    planted = np.repeat([1, 2, 3, 0], [*SIZES, 15])
    treated = np.arange(n) % 2 == 1
    factors = rng.standard_normal((n, 4)) * [0, 1, 1, 1]
    factors[:, 1] += 2 * treated
    strength = rng.uniform(1, 1.6, len(planted))
    strength[: len(ODD_GENES)] = 4  # so that they are hubs
    values = factors[:, planted] * strength + rng.standard_normal((n, len(planted)))
    values[:, -1] = 0
    genes = [*ODD_GENES, *(f"G{number}" for number in range(len(ODD_GENES), len(planted)))]
    obs = {
        ODD_TRAIT: np.where(treated, ODD_LEVEL, "control"),
        "age": 50 - 8 * factors[:, 2] + rng.normal(0, 3, n),
        "site": rng.choice(["north", "south", "west", None], n),
    }
    return anndata.AnnData(
        values.astype(np.float32),
        pd.DataFrame(obs, [ODD_SAMPLE, *(f"s{number}" for number in range(1, n))]),
        pd.DataFrame({"planted": planted}, genes),
    )


def _run(out, **options):
    return gf.run(cohort(), out, factors=4, iterations=100, listener=lambda event: None, **options)


@cache
def _full(folder):
    sets = {ODD_TERM: range(20, 50), "second": range(60, 85), "rest": range(85, 129)}
    lines = [
        "\t".join([f"SET:{number}", name, *(f"G{gene}" for gene in genes)])
        for number, (name, genes) in enumerate(sets.items())
    ]
    (folder / "sets.gmt").write_text("\n".join(lines) + "\n")
    return _run(
        folder / "planted", gene_sets=[folder / "sets.gmt"], trait=[ODD_TRAIT, "age", "site"]
    )


@cache
def _variant(folder, min_size):
    out = folder / f"planted_{min_size}"
    shutil.copytree(_full(folder).path, out)
    return _run(out, min_size=min_size, reset=["gene_sets", "trait"])


@pytest.fixture
def results(tmp_path_factory):
    return _full(tmp_path_factory.getbasetemp())


@pytest.fixture
def one_module(tmp_path_factory):
    """Without gene sets or named traits, as is `no_modules`."""
    return _variant(tmp_path_factory.getbasetemp(), 50)


@pytest.fixture
def no_modules(tmp_path_factory):
    return _variant(tmp_path_factory.getbasetemp(), 100)
