import anndata as ad
import numpy as np
import pytest

import genefactor as gf
from tests.consensus.studies import IDS, QUICK, SHARED, study
from tests.support import Events

LEVELS = {"Lab": 160, "lab!": 90, "../<b>=x": 50, "tiny": 6}


@pytest.fixture(scope="session")
def studies(tmp_path_factory):
    """A folder with the studies in one matrix, and gene sets that name the shared modules."""
    folder = tmp_path_factory.mktemp("studies")
    parts = {name: study(number, size) for number, (name, size) in enumerate(LEVELS.items())}
    for name, part in parts.items():
        part.obs["sex"] = "f" if name == "lab!" else np.resize(["f", "f", "m"], len(part))
    ad.concat(parts, label="study", merge="same").write_h5ad(folder / "studies.h5ad")
    lines = ["\t".join([f"planted_{m}", "", *IDS[m == SHARED]]) for m in range(1, 5)]
    (folder / "sets.gmt").write_text("\n".join(lines) + "\n")
    return folder


@pytest.fixture(scope="session")
def by_study(studies):
    """Runs `--by study` into a folder, with any changes, and returns its result and events."""

    def run(out, midway=None, **changes):
        events = Events(midway)
        options = {**QUICK, "by": "study", "gene_sets": studies / "sets.gmt"}
        options |= {"trait": ["status", "sex=m"], **changes}
        return gf.run(studies / "studies.h5ad", out, listener=events, **options), events

    return run


@pytest.fixture(scope="session")
def shared(studies, by_study):
    """The consensus of an undisturbed run. Tests only read it."""
    return by_study(studies / "out")[0]
