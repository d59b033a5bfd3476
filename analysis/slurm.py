"""The recipes of docs/clusters.md, as they are written there, under a real SLURM.

    apt-get install slurm-wlm munge iproute2
    python -m analysis.slurm

It needs root. Its one node lives in network and process namespaces of its own, so nothing can be
reached from outside and no daemon outlasts it. The node claims 64 cores and binds no job to any.
"""

import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import genefactor as gf
from analysis.verdict import Checks, verdict

ROOT = Path(__file__).resolve().parents[1]
PATIENCE = 900  # seconds
NAMESPACES = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
CONFIGURATION = """
ClusterName=study
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=64 RealMemory=256000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def shell(line: str, folder: Path) -> str:
    return subprocess.check_output(["bash", "-c", line], cwd=folder, text=True, timeout=PATIENCE)


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.5)


def start_slurm(folder: Path) -> None:
    # The resolver gives no IPv4 address to a host that has only 127.0.0.1.
    shell("ip link set lo up && ip address add 127.0.0.2/8 dev lo", folder)
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    (folder / "munge.key").chmod(0o600)
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
    shell(f"munged --force --socket={folder}/munge.socket {' '.join(files)}", folder)
    shell("mkdir state spool && slurmctld -L $PWD/ctld.log && slurmd -L $PWD/node.log", folder)
    wait_for(lambda: "idle" in shell("sinfo", folder))
    print(shell("sinfo --version", folder), end="")


def submit(line: str, folder: Path) -> None:
    """Run a line, and wait until the queue is empty."""
    shell(line, folder)
    wait_for(lambda: not shell("squeue --noheader", folder))


def recipes() -> dict[str, str]:
    """Each recipe as a shell script, which turns cohort.h5ad into out."""
    page = (ROOT / "docs/clusters.md").read_text()
    own, one_node, jobqueue, by_hand = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    adaptive, changes = re.subn(r"scale\(jobs", "adapt(maximum_jobs", jobqueue)
    adaptive = re.sub(r".*wait_for_workers.*\n", "", adaptive)
    assert changes == 1
    return {
        "your own cluster": f"trap 'kill $(jobs -rp | tac); wait' EXIT\n{own}",
        "one node": one_node,
        "dask-jobqueue": f"python <<'END'\n{jobqueue}END",
        "dask-jobqueue, adaptive": f"python <<'END'\n{adaptive}END",
        "by hand": f"sbatch <<'END'\n{by_hand}END",
    }


def tables(out: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in out.glob("*.tsv*")}


def study(folder: Path) -> Checks:
    asking = "from genefactor.machine import budget; b = budget(); print(b.threads, b.memory >> 20)"
    submit(f"""sbatch -o told --mem-per-cpu 1000 --wrap "python -c '{asking}'" """, folder)
    told = (folder / "told").read_text().split()
    checks = {f"a job of 1 core and 1000 MB takes {' and '.join(told)}": told == ["1", "500"]}
    gf.simulate(samples=100, genes=600, factors=6).write_h5ad(folder / "cohort.h5ad")
    gf.run(folder / "cohort.h5ad", folder / "plain")
    expected, scripts = tables(folder / "plain"), recipes()
    assert expected

    def fresh(name: str) -> Path:
        (folder / name).mkdir()
        (folder / name / "cohort.h5ad").symlink_to(folder / "cohort.h5ad")
        return folder / name

    def outcome(name: str, place: Path) -> Checks:
        same = tables(place / "out") == expected
        print(f"{name}: done", *(log.read_text() for log in place.glob("slurm-*") if not same))
        return {f"{name}: the tables are those of a run without SLURM": same}

    for number, (name, script) in enumerate(scripts.items()):
        submit(script, place := fresh(f"recipe-{number}"))
        checks |= outcome(name, place)

    commands = [" ".join(each.info["cmdline"] or ()) for each in psutil.process_iter(["cmdline"])]
    checks["no Dask process outlasts its job"] = not any("dask" in line for line in commands)

    job = shell(scripts["one node"], place := fresh("cancelled")).split()[-1]
    wait_for(lambda: any(place.glob("out/posterior.zarr/chain-*")))
    submit(f"scancel {job}", place)
    checks["the cancelled job was unfinished"] = not (place / "out/report.html").exists()
    submit(scripts["one node"], place)
    return checks | outcome("cancelled and submitted again", place)


def main() -> int:
    if sys.argv[1:] != ["--inside"]:  # a shell goes first there, to reap the daemons' orphans
        again = ["bash", "-c", '"$0" -m analysis.slurm --inside; exit $?', sys.executable]
        return subprocess.call([*NAMESPACES, *again], cwd=ROOT)
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        start_slurm(Path(name))
        return verdict(study(Path(name)))


if __name__ == "__main__":
    sys.exit(main())
