"""200 clients on 20 sessions, with and without one slow strategy among them."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import crs_client
from benchmarks.speed import slow_strategy
from benchmarks.speed.harness import Finding, crs_serve, output, study

CLIENTS, SESSIONS, SECONDS = 200, 20, 10


def crowd(address: str, first_strategy: str) -> tuple[list[float], int]:
    """Each call's seconds on all sessions but the first, and how many clients failed."""
    ready = threading.Barrier(CLIENTS, timeout=300)

    def work(number: int) -> list[float]:
        strategy = "auto" if number % SESSIONS else first_strategy
        data = study(f"{first_strategy}-{number % SESSIONS}", 20, 6, strategy)
        with crs_client.connect(address, retry_seconds=0) as client:  # a retry would hide an error
            session, seconds = client.create_session(data), []
            ready.wait()
            assignments, end = session.ask(8), time.perf_counter() + SECONDS
            while (started := time.perf_counter()) < end:
                answers = [
                    (a, [output(a.context_index, a.treatment_index, seed) for seed in a.seeds])
                    for a in assignments
                ]
                assignments = session.tell_and_ask(answers, 8)
                seconds.append(time.perf_counter() - started)
        return seconds if number % SESSIONS else []

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(work, number) for number in range(CLIENTS)]
    sound = [client.result() for client in clients if not client.exception()]
    return [call for calls in sound for call in calls], CLIENTS - len(sound)


def measure(folder: Path) -> Iterator[Finding]:
    with crs_serve(folder, "--plugin", slow_strategy.__file__) as address:
        _, warm_up_errors = crowd(address, "equal")
        (quick, errors), (beside_slow, more_errors) = crowd(address, "auto"), crowd(address, "slow")
    errors += warm_up_errors + more_errors
    yield Finding("200 clients on 20 sessions, errors", errors, at_most=0)
    yield Finding("… calls a second on 19 of them", len(quick) / SECONDS)
    yield Finding("… 99th percentile of a call, ms", 1e3 * float(np.quantile(quick, 0.99)))
    share = len(beside_slow) / len(quick)
    yield Finding("… share of those calls kept when the 20th is slow", share, at_least=0.9)
