"""How time and memory grow with the genes, and the speed of `split` at the paper's largest size.

python -m analysis.gene_scaling
"""

import sys
import tempfile
from pathlib import Path

import genefactor as gf
from analysis.timing import iteration_seconds, run_cost
from analysis.verdict import at_most, verdict

PAPER_MINUTES = {10: 2234, 20: 1276}  # for 10,000 iterations, by the number of groups


def main() -> int:
    measured = []
    for genes in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as name:
            source = Path(name, "planted.h5ad")
            gf.simulate(samples=200, genes=genes, factors=25).write_h5ad(source)
            cost, stages = run_cost(source, Path(name, "out"), "--factors", 30)
            stages["iterations"] = gf.open(Path(name, "out")).posterior.diagnostics["iterations"]
        print(f"200 x {genes:,}: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB; by stage {stages}")
        measured.append({**stages, "memory": cost.gigabytes})
    small, large = measured
    growth = large["fit"] / large["iterations"] / (small["fit"] / small["iterations"])
    print(f"Network time, ten times the genes: {large['network'] / small['network']:.1f}")

    data = gf.simulate(samples=100, genes=20_000, factors=200, design="paper")
    for groups, theirs in PAPER_MINUTES.items():
        options = {"model": "split", "factors": 200, "groups": groups, "prior": "mgp"}
        minutes = iteration_seconds(data, iterations=600, **options)[0] * 10_000 / 60
        print(
            f"split, g = {groups}: {minutes:.1f} minutes per 10,000 iterations (paper: {theirs:,})"
        )
    return verdict(
        at_most("an iteration's time at ten times the genes", growth, 10)
        | at_most("peak memory at ten times the genes", large["memory"] / small["memory"], 10)
    )


if __name__ == "__main__":
    sys.exit(main())
