"""What a session's own runs say against its simulator. They protect every client."""

from typing import NamedTuple

import numpy as np

from crs_service.arrays import Floats
from crs_service.diagnostics import symptoms
from crs_service.observations.entries import Origin
from crs_service.observations.ledger import Ledger

NO_NOISE = "no-noise"
WINDOW = 20_000
"""The most entries of the ledger that one screening reads."""

# With m streams, the variance of a mean of n runs is understated by a share of n / m.
_HARMLESS_RUNS_A_STREAM = 0.02
_WHOLE_SEED = "Give the whole seed to its random generator at the start of every run."


class Finding(NamedTuple):
    kind: str
    message: str
    """The evidence, the cause and the remedy."""
    withholds: bool = True
    """Whether it bars the certificate."""
    seed: int = 0
    """Of a run that showed it, if one did."""


class Screening(NamedTuple):
    doubts: list[Finding]
    constants: Floats | None = None
    """Each pair's one output, where none has varied."""


def screen(ledger: Ledger, end: int, resemblance_withholds: bool) -> Screening:
    """Look at the asked runs that count, among the last entries before position `end`.

    Imported runs may come in any order, with another program's seeds. So they are looked at only
    where there are no others, and only for a lack of noise.
    """
    study, places, parts = ledger.id_map.study, [], []
    for page in ledger.pages(max(end - WINDOW, 0)):
        if page.start >= end:
            break
        indexes, entries = ledger.observations(page.part(page.start, end - page.start))
        places.append(indexes)
        parts.append(entries)
    if not sum(map(len, places)):
        return Screening([])
    entries = np.concatenate(parts)
    is_asked = entries["origin"] == Origin.ASKED
    chosen = np.flatnonzero(is_asked) if is_asked.any() else np.arange(len(entries))
    # Quick runs come back first, so only the order of handing out is free of the outputs.
    order = chosen[np.argsort(entries["assignment"][chosen], kind="stable")]
    entries, indexes = entries[order], np.concatenate(places)[order].astype(np.int64)
    columns = map(symptoms.without_rounding_noise, entries["outputs"].T[study.deciding_outputs])
    values = max(columns, key=lambda column: len(np.unique(column)))
    # Runs of two versions need not be alike.
    versions = np.unique(entries["version"], return_inverse=True)[1]
    pairs = np.unique(indexes * len(entries) + versions, return_inverse=True)[1]
    runs = symptoms.Runs(pairs, entries["seed"].astype(np.int64), values)
    if (constants := symptoms.constants(runs)) is not None or not is_asked.any():
        return Screening([], constants)
    apart = runs
    if study.common_random_numbers:
        apart = symptoms.independent_part(runs, indexes // len(study.treatments))
    doubt = _of_seeds(apart) or _of_order(runs, apart) or _of_values(apart, resemblance_withholds)
    return Screening([doubt] if doubt else [])


def no_noise(runs: int) -> Finding:
    return Finding(
        NO_NOISE,
        f"No pair has given two different outputs in {runs:,} runs, so the map cannot be trusted: "
        "the simulator probably ignores the seed that it is given, or sets its own. Remove any "
        "fixed seed from it, and use the one that it is given. If it has no noise, say "
        "`deterministic = true` in the study. If its events are rarer than that, give "
        "`rarest_event` under [stop].",
    )


def _of_seeds(runs: symptoms.Runs) -> Finding | None:
    if (use := symptoms.seed_use(runs)) is None:
        return None
    return Finding(
        "seed-cut-short",
        f"The simulator cuts its seed short: runs gave the same output whenever their seeds had "
        f"the same {use.part}. So a pair has at most {use.streams:,} distinct runs, and more only "
        f"repeat them. {_WHOLE_SEED}",
        withholds=bool(np.bincount(runs.pairs).max() > _HARMLESS_RUNS_A_STREAM * use.streams),
    )


def _of_order(runs: symptoms.Runs, apart: symptoms.Runs) -> Finding | None:
    if count := symptoms.copies(runs):
        return Finding(
            "copied-outputs",
            f"{count:,} runs gave the same output as a run just before them with another seed, far "
            "more than chance allows. The simulator may read a stale output file, share a file "
            "between workers, or seed itself from the clock. Delete its output before each run, "
            "give each worker its own files, and use the seed that it is given.",
        )
    if symptoms.follows_earlier_runs(apart):
        return Finding(
            "serial-dependence",
            "The simulator's outputs depend on earlier runs: high ones come in streaks, far beyond "
            "chance. It keeps state from run to run, reads a stale output file, or was changed on "
            "the way. Reset in every run all that a run changes.",
        )
    return None


def _of_values(runs: symptoms.Runs, withholds: bool) -> Finding | None:
    if not (count := symptoms.equally_common_values(runs)):
        return None
    return Finding(
        "few-streams",
        f"A pair gives only {count:,} distinct outputs, which look like random draws and recur "
        f"about equally often, so the simulator seems to have few random streams. {_WHOLE_SEED} "
        "If the model does have so few equally likely outcomes, run it with --no-checks.",
        withholds,
    )
