"""How busy `crs run` keeps many workers whose simulator sleeps for 50 ms.

    python benchmarks/utilisation.py [--workers 64] [--seconds 20] [--only workers|dask]

The simulator notes when each replication begins and ends. The busy share is the time inside
replications, over the workers times the span from the last worker's first replication to the end
of the run's last one.
"""

import argparse
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

SLEEP_SECONDS = 0.05
THREADS_A_DASK_WORKER = 16

STUDY = """
name = "utilisation"
goal = "minimize"
budget = {budget}
treatments = ["0", "1", "2", "3", "4"]
simulator = "model.py:simulate"
contexts = {{x = {contexts}}}
"""
MODEL = f"""
import os, random, time

log = open(f"{{os.getpid()}}.times", "w", buffering=1)

def simulate(context, treatment, seed):
    began = time.time()
    time.sleep({SLEEP_SECONDS})
    log.write(f"{{began}} {{time.time()}}\\n")
    return random.Random(seed).gauss(0.1 * abs(int(treatment) - context["x"] % 5), 1)
"""


def busy_share(logs: list[list[tuple[float, ...]]], workers: int) -> float:
    start = max(log[0][0] for log in logs)
    end = max(log[-1][1] for log in logs)
    busy = sum(max(ended - max(began, start), 0) for log in logs for began, ended in log)
    return busy / (workers * (end - start))


def measure(kind: str, workers: int, seconds: float) -> float:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        budget = round(workers * seconds / SLEEP_SECONDS)
        (folder / "study.toml").write_text(STUDY.format(budget=budget, contexts=list(range(20))))
        (folder / "model.py").write_text(MODEL)
        options = ["--workers", str(workers)]
        if kind == "dask":
            options = ["--dask", start_cluster(stack, workers)]
        command = [sys.executable, "-m", "crs_service", "run", "study.toml", "--json", *options]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        logs = [
            [tuple(map(float, line.split())) for line in path.read_text().splitlines()]
            for path in folder.glob("*.times")
        ]
    return busy_share([log for log in logs if log], workers)


def start_cluster(stack: ExitStack, slots: int) -> str:
    """Each thread of a Dask worker tends a simulator process of its own."""
    from distributed import LocalCluster

    threads = max(n for n in range(1, THREADS_A_DASK_WORKER + 1) if slots % n == 0)
    cluster = LocalCluster(
        n_workers=slots // threads,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    return stack.enter_context(cluster).scheduler_address


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=20, help="the length of a perfect run")
    parser.add_argument("--only", choices=["workers", "dask"])
    options = parser.parse_args()
    for kind in [options.only] if options.only else ["workers", "dask"]:
        share = measure(kind, options.workers, options.seconds)
        print(f"--{kind}: {options.workers} workers busy {share:.1%} of the time (target 90%)")


if __name__ == "__main__":
    main()
