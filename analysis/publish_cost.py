"""What do the tables, the exports and the report cost at the size of a whole transcriptome?

python -m analysis.publish_cost [OUT]

OUT is a finished run. By default, a short fit of 20,000 simulated genes in 70 modules is made.
Times are processor times. The edge table is also written by pandas, as a yardstick.
"""

import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import genefactor as gf
from analysis.verdict import verdict
from genefactor.output.exports import export_files
from genefactor.output.report import write_report

LARGEST_REPORT = 10e6


def simulated_run(out: Path) -> None:
    data = gf.simulate(samples=200, genes=20_000, factors=70, seed=0)
    gf.run(data, out, factors=70, iterations=100, listener=lambda event: None)


def measure(out: Path, scratch: Path) -> bool:
    results = gf.open(out)
    seconds: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    writers = {**export_files(results), "report.html": partial(write_report, results)}
    for name, write in writers.items():
        path, started = scratch / Path(name).name, time.process_time()
        write(path)
        seconds[name.split("/")[0]] += time.process_time() - started
        sizes[name.split("/")[0]] += path.stat().st_size
    started = time.process_time()
    gzip = {"method": "gzip", "compresslevel": 1}
    results.edges.to_csv(scratch / "pandas.tsv.gz", sep="\t", index=False, compression=gzip)
    yardstick = time.process_time() - started

    print(results)
    for name, spent in seconds.most_common():
        print(f"{name:20} {spent:6.2f} s {sizes[name] / 1e6:8.2f} MB")
    print(f"In all {seconds.total():.1f} s; pandas takes {yardstick:.1f} s for the edges alone.")
    return sizes["report.html"] < LARGEST_REPORT and seconds["edges.tsv.gz"] < yardstick


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(sys.argv[1]) if sys.argv[1:] else Path(folder, "out")
        if not sys.argv[1:]:
            simulated_run(out)
        return verdict({"the files are within their limits": measure(out, Path(folder))})


if __name__ == "__main__":
    sys.exit(main())
