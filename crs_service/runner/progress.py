"""Shows how a run goes: a bar in a terminal or a notebook, and a line now and then in a log."""

import importlib
import math
import sys
import time
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.text import Text

from crs_client import Assignment, Failure
from crs_service.diagnostics.repeats.jobs import name_job
from crs_service.errors import printable
from crs_service.layout.words import count, plain
from crs_service.runner.workers.base import Workers

# These times and counts are judgements of what a person wants to read. No result depends on them.
_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 0.5
_CAUSES_SHOWN = 3
_FIRST_ANSWER_SECONDS = 10
_LONG_SILENCE_SECONDS = 60
_USUAL_TIMES = 20
# The driver reports every second, so a longer gap is a laptop asleep or a server away.
_LONGEST_STEP_SECONDS = 5
# The rate forgets, since a cluster grows and some treatments run longer than others.
_RATE_SECONDS = 120
_RATE_REPLICATIONS = 100


class Observer:
    """Receives news of a run, in the driver's thread."""

    def progress(self, spent: int, budget: int) -> None:
        """Called often."""

    def failure(self, job: Assignment, failure: Failure) -> None:
        """One attempt at a replication failed."""

    def silence(self, seconds: float, usual_seconds: float, workers: Workers) -> None:
        """Nothing has come back for so long. `usual_seconds` is infinite if nothing ever has."""


def say(message: str, console: Console | None = None) -> None:
    """A note on standard error, in which no label or simulator's text can steer the terminal."""
    text = Text(printable(message.expandtabs()))
    (console or _console()).print(text, soft_wrap=True)


def _console() -> Console:
    if _in_notebook():  # where standard error is shown as an error
        return Console(force_jupyter=False, force_terminal=False)
    return Console(stderr=True)


def _in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


class _NotebookBar:
    """A bar that redraws itself in a cell's output, and needs no widgets."""

    def __init__(self) -> None:
        display = importlib.import_module("IPython.display").display
        self._handle: Any = display({"text/plain": "starting"}, raw=True, display_id=True)
        self._draw_at = -math.inf

    def draw(self, spent: int, budget: int, words: str) -> None:
        if time.monotonic() >= self._draw_at:
            self._draw_at = time.monotonic() + _NOTEBOOK_SECONDS
            bar = f'<progress value="{spent}" max="{budget}"></progress> {words}'
            self._handle.update({"text/plain": words, "text/html": bar}, raw=True)

    def erase(self) -> None:
        self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days or hours:
        return f"{days} d {hours} h" if days else f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


class Rate:
    """Replications a second, lately."""

    def __init__(self) -> None:
        self._seconds = self._replications = self._waited = 0.0
        self._last: tuple[float, int] | None = None

    def add(self, now: float, spent: int) -> None:
        then, before = self._last or (now, spent)
        self._last = now, spent
        self._waited += min(now - then, _LONGEST_STEP_SECONDS)
        if spent > before:
            if self._seconds > _RATE_SECONDS and self._replications > _RATE_REPLICATIONS:
                self._seconds, self._replications = self._seconds / 2, self._replications / 2
            self._seconds += self._waited
            self._replications += spent - before
            self._waited = 0.0

    def seconds_for(self, replications: int) -> float | None:
        return replications * self._seconds / self._replications if self._replications else None


class RunProgress(Observer):
    """Use it in a `with`. `why_silent` is what to suspect of a simulator that has no time-out."""

    def __init__(self, name: str, may_stop_early: bool, why_silent: str | None = None) -> None:
        self._name = plain(name)
        self._bound = "at most" if may_stop_early else "about"
        self._why_silent = why_silent
        self._rate = Rate()
        self._failures = 0
        self._causes: set[str] = set()
        self._has_said_no_workers = False
        self._log_at = time.monotonic() + _LOG_SECONDS
        self._console = _console()
        self._cell = _NotebookBar() if _in_notebook() else None
        self._bar = Progress(
            SpinnerColumn(),
            BarColumn(bar_width=24),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._console.is_interactive:
            self._bar.stop()
        if self._cell:
            self._cell.erase()

    def progress(self, spent: int, budget: int) -> None:
        now = time.monotonic()
        self._rate.add(now, spent)
        if self._cell:
            self._cell.draw(spent, budget, self._words(spent, budget))
        elif self._console.is_interactive:
            words = self._words(spent, budget)
            self._bar.update(self._task, completed=spent, total=budget, description=words)
        elif now >= self._log_at:
            self._log_at = now + _LOG_SECONDS
            say(f"{self._name}: {self._words(spent, budget)}", self._console)

    def failure(self, job: Assignment, failure: Failure) -> None:
        self._failures += 1
        cause = "".join(c for c in failure.message[:60] if not c.isdigit())
        if cause not in self._causes and len(self._causes) < _CAUSES_SHOWN:
            self._causes.add(cause)
            say(f"A replication failed ({name_job(job)}): {failure.message}", self._console)

    def silence(self, seconds: float, usual_seconds: float, workers: Workers) -> None:
        if not workers.slots:
            if not self._has_said_no_workers:
                self._has_said_no_workers = True
                say("Waiting for the cluster to have a worker.", self._console)
            return
        limit: float = _FIRST_ANSWER_SECONDS
        if math.isfinite(usual_seconds):
            limit = max(_LONG_SILENCE_SECONDS, _USUAL_TIMES * usual_seconds)
        if self._why_silent and seconds > limit:
            say(
                f"The simulator has not answered for {duration(seconds)}. If it is that slow, all "
                f"is well. If not, {self._why_silent}. --timeout SECONDS ends a stuck replication. "
                f"{workers.last_output()}".rstrip(),
                self._console,
            )
            self._why_silent = None

    def _words(self, spent: int, budget: int) -> str:
        parts = [f"{spent:,} of {budget:,} ({100 * spent // budget}%)"]
        if (left := self._rate.seconds_for(max(budget - spent, 0))) is not None:
            parts.append(f"{self._bound} {duration(left)} left")
        if self._failures:
            parts.append(count(self._failures, "failed attempt"))
        return ", ".join(parts)
