"""What the runner adds to each call of a simulator that does nothing, for each kind."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from crs_client import Assignment
from crs_service.simulators.choosing import choose_simulator
from crs_service.simulators.processes.children import Children, SimulatorError

ROUNDS = 7
SOURCES = {
    "model.py": "def simulate(context, treatment, seed): return seed",
    "model.R": "simulate <- function(context, treatment, seed) seed",
    "model.jl": "simulate(context, treatment, seed) = seed",
    "lines.py": "import json\nfor line in open(0): print(json.loads(line)['seed'], flush=True)",
}
# Each kind's command, and the calls of one round.
KINDS = {
    "Python function": (["model.py:simulate"], 2000),
    "R function": (["model.R:simulate"], 2000),
    "Julia function": (["model.jl:simulate"], 2000),
    "Command that answers lines": ([sys.executable, "lines.py"], 2000),
    "Command with placeholders": (["echo", "{seed}"], 100),
}


def microseconds_a_call(command: list[str], calls: int, folder: Path) -> list[tuple[float, float]]:
    """For each round, the runner's CPU time and the time on the clock."""
    simulator = choose_simulator(command, folder, None, ["age"], {"low": {}})
    children, rounds = Children(folder, echo=False), []
    try:
        for _ in range(ROUNDS + 1):
            cpu, clock = time.process_time(), time.perf_counter()
            for seed in range(1, calls + 1):
                job = Assignment(1, {"age": 45}, "low", {}, [seed], 0, 0)
                assert simulator.simulate(job, children) == seed
            cpu, clock = time.process_time() - cpu, time.perf_counter() - clock
            rounds.append((cpu / calls * 1e6, clock / calls * 1e6))
    finally:
        children.close()
    return rounds[1:]  # the first includes the start


def main() -> None:
    print("| Kind | Runner's CPU, µs | On the clock, µs |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, source in SOURCES.items():
            Path(folder, name).write_text(source + "\n")
        for kind, (command, calls) in KINDS.items():
            try:
                rounds = microseconds_a_call(command, calls, Path(folder))
            except SimulatorError as error:
                print(f"{kind}: {error}", file=sys.stderr)
                continue
            cells = [
                f"{statistics.mean(times):.0f} ± {statistics.stdev(times) / ROUNDS**0.5:.0f}"
                for times in zip(*rounds, strict=True)
            ]
            print(f"| {kind} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
