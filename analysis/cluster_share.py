"""How much of a run's processor time stays in the user's own process, on a cluster of two workers.

python -m analysis.cluster_share [--genes 40000]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from distributed import LocalCluster

import genefactor as gf
from analysis.verdict import at_most, verdict


def cluster_seconds() -> float:
    """The processor time of the scheduler, which is in this process, and of the workers."""
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (own, *own.children(recursive=True)))


def shares(folder: Path, address: str, genes: int) -> tuple[float, float]:
    """The processor seconds of a default run's command, and those of the cluster."""
    source, out = folder / f"{genes}.h5ad", folder / f"{genes}"
    gf.simulate(samples=200, genes=genes, factors=25).write_h5ad(source)
    command = [sys.executable, "-m", "genefactor", "run", source, "-o", out, "-q"]
    theirs, own = cluster_seconds(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*command, "--scheduler", address], check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - own, cluster_seconds() - theirs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genes", type=int, default=40_000)
    genes = parser.parse_args().genes
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
    ):
        shares(Path(folder), cluster.scheduler_address, 1000)  # compiles the kernels
        own, theirs = shares(Path(folder), cluster.scheduler_address, genes)
    print(f"200 x {genes:,}: the command {own:.1f} s, the scheduler and workers {theirs:.1f} s")
    return verdict(at_most("the command's share", own / (own + theirs), 0.2))


if __name__ == "__main__":
    sys.exit(main())
