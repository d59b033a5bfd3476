"""The three priors side by side, on two simulations and two real cohorts.

python -m analysis.priors [--source ../shared/data]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.calibration import check_edges
from analysis.coverage import DESIGNS, measure, quiet_run
from analysis.paper_tables import HEADLINE, PUBLISHED, operator_norm, replicate
from analysis.replication import halves, held_out
from analysis.serial import serial_fit
from analysis.verdict import verdict
from genefactor.stages.fit.options import PRIORS, FitSettings

_GENES = 1000


def _paper_error(prior: str, seed: int) -> float:
    values, truth = replicate(HEADLINE, seed)
    chain = serial_fit(values, prior=prior, factors=HEADLINE[2])
    return operator_norm((chain.covariance() - truth).astype(np.float32))


def _real(prior: str, first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Held-out likelihood, and how the edges replicate."""
    with tempfile.TemporaryDirectory() as folder:
        results = quiet_run(first, folder, prior=prior)
        covariance, edges = results.posterior.covariance(), check_edges(results.edges, second)
    likelihood = held_out(covariance.to_numpy(), second[:, covariance.index.astype(int)])
    return {"log-likelihood": likelihood, "bias": edges["bias"], "covered": edges["covered"]}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=Path("../shared/data"))
    source, found = parser.parse_args().source, {}
    cohorts = {name: halves(source, name, _GENES) for name in ("colorectal", "leukaemia")}
    for prior in PRIORS:
        planted = pd.DataFrame([measure(*DESIGNS["planted"], s, prior=prior) for s in range(3)])
        found[prior] = {
            "paper: operator norm": np.mean([_paper_error(prior, seed) for seed in range(3)]),
            "planted: covered": planted["true edges"].mean(),
            "planted: error / Pearson's": planted["error / Pearson's"].mean(),
        }
        for name, data in cohorts.items():
            found[prior] |= {f"{name}: {key}": value for key, value in _real(prior, *data).items()}
    table = pd.DataFrame(found)
    print(table.round(3).to_string())
    default = table[FitSettings.prior]
    checks = {
        "the paper's design": default["paper: operator norm"] <= 0.55 * PUBLISHED[HEADLINE][0],
        "planted modules": default["planted: error / Pearson's"] <= 0.35,
        "bias on real cohorts": default.filter(like="bias").abs().max() <= 0.05,
    }
    return verdict({f"{FitSettings.prior} on {name}": ok for name, ok in checks.items()})


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
