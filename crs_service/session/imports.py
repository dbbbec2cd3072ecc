"""Checks and adds runs that were never asked for. An import of any size passes a page at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from crs_service import limits
from crs_service.arrays import Bools, Floats, Ints
from crs_service.errors import ConflictError, InputError
from crs_service.observations.entries import IMPORTS, PAGE, ImportBatch, Origin
from crs_service.observations.fingerprints import Digest, RunSet, fingerprints
from crs_service.session.answers import refuse_output
from crs_service.session.numbering import OwnSeeds, may_take_next
from crs_service.session.session import Session

# How often an import of unrelated seeds may be refused because some match the session's by chance.
_FALSE_REFUSAL = 1e-4


class Runs(NamedTuple):
    indexes: Ints
    """Their pairs' flat indexes."""
    outputs: Floats
    """Runs by outputs."""
    seeds: Ints
    """0 where unknown."""
    seconds: Floats
    """NaN where unknown."""

    def where(self, chosen: Bools | slice) -> "Runs":
        return Runs._make(column[chosen] for column in self)

    def pages(self) -> Iterator["Runs"]:
        for start in range(0, len(self.indexes), PAGE):
            yield self.where(slice(start, start + PAGE))


class Import:
    """Building one checks the runs, and changes nothing. `pages` gives them anew at each call.

    Raises InputError for a run that cannot be used, and ConflictError if some would count twice.
    """

    def __init__(
        self, session: Session, import_id: str, pages: Callable[[], Iterable[Runs]]
    ) -> None:
        self._session, self._given = session, pages
        self._wanted = np.ones(session.summaries.pairs.size, bool)
        digest, size = Digest(), 0
        for runs in pages():
            self._check_values(runs, size)
            digest.add(*session.id_map.ids(runs.indexes), runs.seeds, runs.outputs)
            size += len(runs.seeds)
        self.batch = ImportBatch(import_id or digest.text, digest.text, size)
        self.repeats: str | None = self._earlier_batch(import_id)
        """None for new runs. Else their earlier import's id, or "" if they came another way."""
        self._seeded = sum(int(np.count_nonzero(runs.seeds)) for runs in self._pages())
        if self.repeats is None and self._seeded and self._is_held():
            self.repeats = ""

    def steps(self) -> Iterator[None]:
        """Add the runs, pausing after each page so that the caller can store it."""
        session, summaries, own_seeds = self._session, self._session.summaries, None
        if self._seeded:
            pages = ((runs.indexes, runs.seeds) for runs in self._pages())
            own_seeds = OwnSeeds(session.ledger, summaries, pages)
        has_own = False
        for number, (indexes, outputs, seeds, seconds) in enumerate(self._pages()):
            own = own_seeds.numbers(indexes, seeds) if own_seeds else np.full(len(seeds), -1)
            has_own |= bool((own >= 0).any())
            takes_next = may_take_next(summaries, indexes, own, self.batch.size > PAGE)
            batch = None if number else self.batch
            session.add_imported(batch, indexes, outputs, seeds, takes_next, own, seconds)
            yield
        if own_seeds:
            session.end_import(has_own)
            self._keep_clear_of_its_seeds(own_seeds.reached)

    def _pages(self) -> Iterator[Runs]:
        parts = (runs.where(self._wanted[runs.indexes]) for runs in self._given())
        return (runs for runs in parts if len(runs.indexes))

    def _check_values(self, runs: Runs, before: int) -> None:
        id_map = self._session.id_map

        def name(at: int) -> str:
            return f"observation {before + at + 1:,} ({id_map.name_pair(runs.indexes[at])})"

        for at, column in np.argwhere(~(np.abs(runs.outputs) <= limits.OUTPUT_MAGNITUDE))[:1]:
            raise refuse_output(runs.outputs[at, column], name(at), id_map.study, column)
        for at in np.flatnonzero(id_map.excluded.ravel()[runs.indexes])[:1].tolist():
            raise InputError(f"{name(at)} is of a pair that the study excludes")

    def _earlier_batch(self, import_id: str) -> str | None:
        """The import that this one repeats, unless some of its runs have been discarded since.

        Those are then all that is wanted. A discard takes whole pairs, so the pairs say which.
        """
        ledger, counting = self._session.ledger, self._session.imports
        earlier = {
            number: batch
            for number, batch in enumerate(ledger.batches, 1)
            if counting.get(batch.id) and not ledger.is_undone(number)
            if batch.id == import_id
            or (
                batch.digest == self.batch.digest
                and batch.id.startswith(import_id and f"{import_id}+")
            )
        }
        if not earlier:
            return None
        first = next(iter(earlier.values()))
        if first.digest != self.batch.digest or counting[first.id] >= self.batch.size:
            return first.id
        for page in ledger.pages():
            indexes, entries = ledger.observations(page)
            self._wanted[indexes[np.isin(entries["batch"], list(earlier))]] = False
        if not (size := sum(len(runs.indexes) for runs in self._pages())):
            return first.id
        self.batch = self.batch._replace(id=f"{self.batch.id}+{len(ledger.batches) + 1}", size=size)
        return None

    def _is_held(self) -> bool:
        """Whether the session has all the runs, as it has those of its own export.

        Pairs whose runs it has in full, as after a discard of the others, are left out.
        Without a seed, a run cannot be told from another that gave the same value.
        """
        session, ledger = self._session, self._session.ledger
        own = RunSet(
            self._seeded, (fingerprints(r.indexes, r.seeds, r.outputs) for r in self._pages())
        )
        if twice := own.repeated():
            raise InputError(
                f"{twice:,} of these runs repeat an earlier one's context, treatment, seed and "
                "outputs, and would count twice. Nothing was added: remove the duplicates"
            )
        given, known, on_own_seeds = np.zeros((3, len(self._wanted)), np.int64)
        for runs in self._pages():
            np.add.at(given, runs.indexes, 1)
        for page in ledger.pages():
            indexes = ledger.places(page)
            counts = (indexes >= 0) & page.has(Origin.ASKED, Origin.FAILED, *IMPORTS)
            counts &= page.entries["seed"] > 0
            indexes, entries = indexes[counts], page.entries[counts]
            prints = fingerprints(indexes, entries["seed"], entries["outputs"])
            np.add.at(known, indexes[own.has(prints)], 1)
            np.add.at(on_own_seeds, indexes[own.has_seeds(prints) & (entries["batch"] == 0)], 1)
        if known.sum() >= self.batch.size:
            return True
        if ((known > 0) & (known < given)).any():
            raise ConflictError(
                f"session {session.study.name!r} already has {known.sum():,} of the "
                f"{self.batch.size:,} runs, with the same seeds and values. Nothing was added: "
                "import the new rows alone"
            )
        self._wanted &= known == 0
        self.batch = self.batch._replace(size=int(given[self._wanted].sum()))
        same_seed = int(on_own_seeds[self._wanted].sum())
        by_chance = self._seeded * int(session.summaries.pairs["issued"].max()) / 2**31
        if same_seed and pdtrc(same_seed - 1, by_chance) < _FALSE_REFUSAL:
            raise ConflictError(
                f"session {session.study.name!r} has run these pairs on the same seeds, "
                f"{same_seed:,} times, and would count the same runs twice. Discard its own runs "
                "first, or leave these out"
            )
        return False

    def _keep_clear_of_its_seeds(self, reached_before: Ints) -> None:
        session, seeds = self._session, self._session.design.seeds
        reached = seeds.reached(session.summaries.pairs["issued"].ravel(), ())
        reached = np.maximum(reached, reached_before)
        clashes = (seeds.clash(runs.seeds, reached) for runs in self._pages())
        if blocks := [block for block in clashes if block is not None]:
            session.move_seeds_on(reached, max(blocks))
