"""What a finding says: the evidence, the cause and the remedy."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from crs_service import shell
from crs_service.diagnostics.repeats.diagnosis import Cause, Verdict
from crs_service.diagnostics.repeats.jobs import name_job
from crs_service.diagnostics.repeats.known import Values
from crs_service.errors import listed

_SEED_IT = "Set its random generator from the seed at the start of every run."
MIXED = (
    "The simulator changed during this study, and its earlier runs were kept (--keep-runs). The "
    "result holds only if the change leaves the means as they were."
)

UNCOMPARED = (
    "The workers' runs have not been compared with the caller's own yet. Run the study again, with "
    "its checks on."
)

DRAWN_BEFOREHAND = (
    "If you changed nothing, it may hold random numbers that were drawn while its code loaded: "
    "give those a fixed seed, or draw them in each run."
)
REMEDY_COPY = "Set that up inside the function, or use workers = 0, which runs it in this process."

_STRAY_REMEDY = "Print nothing but the answer as a bare number, and all else to standard error."


def explain(
    verdict: Verdict,
    shared_seeds: bool,
    own_folders: bool,
    can_restart: bool,
    outputs: Sequence[str],
) -> str:
    """For any cause but a change, which `explain_change` words."""
    job = name_job(verdict.run.job)
    one, other = first_difference(verdict.one, verdict.other, outputs)
    match verdict.cause:
        case Cause.UNREPEATABLE:
            or_state = "" if can_restart else ", or keeps state from earlier runs"
            consequence = (
                "The study asks for common random numbers, which it then cannot give."
                if shared_seeds
                else "That is valid if every run draws new random numbers, but no run can be "
                "repeated, and no other fault can be looked for by repeating one."
            )
            return (
                f"The simulator does not follow its seed{or_state}: {job} gave {one}, and then "
                f"{other}. {consequence} {_SEED_IT}"
            )
        case Cause.OWN_SEED:
            return (
                "The simulator sets a seed of its own, probably from the clock or the process id: "
                f"{job} gave {one}, as other seeds did, and a moment later they gave {other}. So "
                f"many of its runs are copies of each other. {_SEED_IT}"
            )
        case Cause.LOADING:
            return (
                f"The simulator draws random numbers while its file loads: {job} gives {one} every "
                f"time in one process, and {other} every time in another. So each worker runs a "
                "model of its own, and no figure allows for those draws. Move them into the run "
                "and draw them from its seed, or fix the generator's seed before them."
            )
        case Cause.STATE:
            return (
                f"The simulator keeps state from earlier runs: {job} gave {one} in a new process, "
                f"and {other} with the same seed after other runs. Reset in every run all that a "
                "run changes: global variables, caches, files, and the random generator, which "
                "must be set from the seed each time."
            )
        case Cause.STALE:
            return (
                f"The simulator gave the same output as an earlier run: {job} gave {one} alone, "
                f"and later {other}, which is another request's. It probably reads a stale output "
                "file, because a program that it calls failed quietly or had not finished. Delete "
                "that file before each run, and check the program's exit status."
            )
        case Cause.SHARED:
            remedy = (
                "Each has its own folder already, so the file lies elsewhere: name it by a "
                "relative path, or put the variable CRS_WORKER in its name."
                if own_folders
                else "Use --worker-folders, or put the variable CRS_WORKER in the file's name."
            )
            return (
                f"The workers share a file: {job} gave {one} alone, and {other} beside another "
                f"worker. {remedy}"
            )
        case Cause.STRAY:
            return (
                f"The simulator prints a stray number: for {job} it printed both "
                f"{verdict.line.strip()[:40]!r} and another, so the wrong one can be taken for its "
                f"answer. {_STRAY_REMEDY}"
            )
    return (
        f"The simulator does not always give the same output for the same seed: {job} gives {one} "
        f"alone, and once gave {other}. Look for state left by an earlier run, a file that workers "
        "share (--worker-folders), a time limit, or threads that share a random generator."
    )


def explain_change(verdict: Verdict | None, files: Collection[str]) -> str:
    """Without a verdict, no repeat can say whether the edit of the `files` matters."""
    edited = f" ({listed(files)})" if files else ", or a file that it reads,"
    opening = f"The simulator{edited} has changed since this session's runs were made"
    if verdict is None:
        return (
            f"{opening}. It does not follow its seed, so no repeat can show that they still hold."
        )
    one, other = first_difference(verdict.one, verdict.other)
    return f"{opening}: {name_job(verdict.run.job)} gave {one}, and now gives {other}."


def explain_unchecked(changes: Collection[str]) -> str:
    return (
        f"The simulator may have changed ({listed(changes)}), and its earlier runs have not been "
        "repeated since. Run the study with its checks on, or use --keep-runs if those runs hold."
    )


def explain_old_imports(changes: Collection[str]) -> str:
    return (
        f"The simulator has been edited ({listed(changes)}), and the imported runs cannot be "
        "repeated to show that they still hold. If they do, run it once with --keep-runs. If not, "
        "undo their import, and run it again."
    )


def remedy_change(
    session: str,
    differing: Collection[str],
    agreeing: Collection[str],
    is_alone: bool,
    place: Sequence[str | Path] = (),
) -> str:
    """`differing` and `agreeing` are the treatments whose repeats did so.

    `place` are the options by which a command finds the session.
    """
    anew = (
        "with --fresh, which keeps the old session" if is_alone else "in a session of another name"
    )
    remedy = (
        f"Undo the change; or start anew {anew}; or use --keep-runs if the old runs still hold."
    )
    if not (differing and agreeing):
        return remedy
    commands = " and ".join(
        f"`{shell.command('crs', 'discard', session, '--treatment', shell.escape(name), *place)}`"
        for name in differing
    )
    return (
        f"{remedy} The repeats of the other treatments agreed: if those are untouched, {commands} "
        "has only the changed runs made again."
    )


def explain_copy(difference: str, consequence: str) -> str:
    return (
        f"a worker's copy of the simulator is not the same model: {difference.rstrip('.')}.\nIt "
        "depends on something that a copy lacks, such as a value set inside an installed package, "
        "a cache filled before an input changed, a connection, memory that two arrays share, or "
        f"the order of a set. {consequence}"
    )


def first_difference(these: Values, those: Values, outputs: Sequence[str] = ()) -> tuple[str, str]:
    """Two numbers that differ, with enough digits to show it, the first under its output's name."""
    known = [
        at for at, pair in enumerate(zip(these, those, strict=True)) if not math.isnan(sum(pair))
    ]
    at = next((at for at in known if not math.isclose(these[at], those[at])), known[0])
    one, other = these[at], those[at]
    digits = next((n for n in range(6, 17) if f"{one:.{n}g}" != f"{other:.{n}g}"), 6)
    name = f"{outputs[at % len(outputs)]} = " if outputs else ""
    return f"{name}{one:.{digits}g}", f"{other:.{digits}g}"
