"""The running statistics of a session, in memory that does not grow with its runs."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, specialised
from crs_service.observations import joint, moments
from crs_service.observations.entries import Origin
from crs_service.observations.ledger import Ledger
from crs_service.observations.measures import Measures, Series
from crs_service.observations.pairing import DIFFERENCE, pair_up
from crs_service.observations.partners import CACHED_VALUES, ImportedPartners, NumberedPartners
from crs_service.observations.seeds import consecutive, expand
from crs_service.observations.shared_draws import ImportedSeeds, SharedDraws, read_imported_seeds

# Exclusions follow from the study.
_SAVED = [name for name in moments.PAIR.names or () if name != "excluded"]
_PACKED = np.dtype([(name, moments.PAIR[name]) for name in _SAVED])
# A rule that asks for a scenario's tables again and again, and keeps none, still finds these.
_RECENT_PROJECTIONS = 4
# Some thousands of times a float's precision, for a simulator that sums in another order each run.
_ROUNDING = 1e-12


class Settled(NamedTuple):
    """Runs that have just joined a pair's contiguous prefix. NaN stands for a failure."""

    row: int
    treatment: int
    first_number: int
    outputs: Floats


class Moments(NamedTuple):
    """The moments of one series, as in a view, or of several along a first axis."""

    pairs: Records
    differences: Records
    """It has no rows unless seeds are shared."""


class Summaries:
    """Moments for each layer of `measures`, and joint moments for the components.

    There is a row for each context, and then one for each design context outside the study. They
    depend only on the ledger's entries and their order, so a rebuild gives the same bits.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self.design, id_map = ledger, ledger.design, ledger.id_map
        self.measures = measures = Measures(id_map)
        rows, treatments = id_map.shape
        self._treatments = treatments
        paired = rows * ledger.design.shares_seeds
        self.layers = Moments(
            np.zeros((measures.layers, rows, treatments), moments.PAIR),
            np.zeros((measures.layers, paired, treatments, treatments), DIFFERENCE),
        )
        if id_map.study.exclude:
            self.layers.pairs["excluded"] = id_map.excluded
        self.pairs, self.differences = self.layers.pairs[0], self.layers.differences[0]
        """Those of the objective in the first scenario."""
        length = joint.moments_size(measures.components) if measures.components else 0
        self.joint = np.zeros((rows, treatments, 2, length))
        self.joint_differences = np.zeros((paired, treatments * (treatments - 1) // 2, length))
        self.change_log = moments.new_change_log(rows)
        self.spent = 0
        """Calls of the simulator that were asked for and count."""
        self.outstanding = 0
        """Calls that were chosen and are unanswered, whether or not a worker holds them now."""
        self.version = 0
        """It rises whenever a run or a failure is recorded."""
        self.imported_seeds = ImportedSeeds()
        self._early: dict[int, dict[int, list[float]]] = {}
        """The outputs that came ahead of their turn, by pair and then by number."""
        self._has_early = np.zeros(self.pairs.size, bool)
        self._partners: NumberedPartners | None = None
        self._imported: ImportedPartners | None = None
        self._projections = WeakValueDictionary[tuple[int, int, int], Records]()
        self._recent: deque[Records] = deque(maxlen=_RECENT_PROJECTIONS)
        self._moments = self.layers.pairs, self.joint, self.change_log, self._has_early
        self._start_pairing()

    @cached_property
    def _receive(self) -> Callable[..., tuple[int, int]]:
        """Finding the types of its arguments would take longer than recording one run does."""
        examples = np.empty((0, 3), np.int64), np.empty((0, 1))
        return specialised(moments.receive_layers, (*self._moments, *examples))

    def moments_of(self, series: Series) -> Moments:
        """A series' moments as they stand."""
        if series.layer is not None:
            return Moments(*(stack[series.layer] for stack in self.layers))
        assert series.weights is not None
        return self.projected(series.weights)

    def projected(self, weights: Floats) -> Moments:
        """The moments of a weighted sum of the components, in new arrays."""
        return Moments(*(self._projected(part, weights[None])[0] for part in range(2)))

    def products(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """What `m2` is to one weighted sum, for two: of each pair, and of each difference."""
        size = self.measures.components
        own = joint.comoments(self.joint[:, :, joint.ALL_TOLD], size) @ first @ second
        gaps = joint.comoments(self.joint_differences, size) @ first @ second
        places = joint.places_of_gaps(self._treatments)
        return own, gaps[:, places] * (1 - np.eye(self._treatments))

    def of_scenarios(self, part: int, first: int, end: int) -> Records:
        """One part of `Moments` for a range of scenarios, which follows the session for as long as
        anybody holds it."""
        if end <= self.measures.kept_scenarios:
            return self.layers[part][first:end]
        if (live := self._projections.get((part, first, end))) is None:
            assert self.measures.scenario_weights is not None
            live = self._projected(part, self.measures.scenario_weights[first:end])
            self._projections[part, first, end] = live
            self._recent.append(live)
        return live

    def record(self, spans: Ints, outputs: Floats, report: bool = False) -> list[Settled]:
        """Take answers that were pending. Each row of `spans` is a pair's flat index, a first
        number and a size, and `outputs` is runs by outputs. With `report`, say what they settled.

        Both arrays must be contiguous, and of 64 bits.
        """
        measures, partners = self.measures, self._partners
        if measures.is_plain:
            values = outputs if measures.sign > 0 else -outputs
        else:
            values = measures(np.repeat(spans[:, 0], spans[:, 2]), outputs)
        self.version += 1
        settled: list[Settled] = []
        left = spans
        while True:
            done, size = self._receive(*self._moments, left, values)
            start = 0
            for index, first, length in left[:done].tolist() if report or partners else ():
                part, start = outputs[start : start + length], start + length
                row, treatment = divmod(index, self._treatments)
                settled.append(Settled(row, treatment, first, part))
            if done == len(left):
                break
            index, first, length = left[done].tolist()
            settled += self._catch_up(index, first, outputs[size : size + length])
            done, size = done + 1, size + length
            left, values, outputs = left[done:], values[size:], outputs[size:]
        if partners:
            self._pair_settled(partners, settled)
        if not measures.is_plain:
            self.note_changes(spans[:, 0])
        return settled

    def record_entries(
        self, start: int, indexes: Ints, entries: Records, outputs: Floats, report: bool = False
    ) -> list[Settled]:
        """Take runs that were not pending: entries of the ledger from position `start` on."""
        is_apart = entries["origin"] == Origin.IMPORTED_APART
        step = max(CACHED_VALUES // (self._treatments * outputs.shape[1]), 1000)
        edges = {*range(0, len(indexes), step), *(1 + np.flatnonzero(np.diff(is_apart))).tolist()}
        settled = []
        for first, end in pairwise(sorted({*edges, len(indexes)})):
            part = slice(first, end)
            if is_apart[first]:
                self._record_apart(start, indexes[part], entries["seed"][part], outputs[part])
                continue
            spans, order = consecutive(indexes[part], entries["number"][part].astype(np.int64))
            np.add.at(self.pairs.reshape(-1)["pending"], spans[:, 0], spans[:, 2])
            self.issue(spans)
            settled += self.record(spans, outputs[part][order], report)
        return settled if report else []

    def end_import(self) -> None:
        """Free the memory that pairing imported runs takes, and see what else their seeds share."""
        self._imported = None
        self.imported_seeds = read_imported_seeds(self._ledger, self.measures)
        self.version += 1

    def add_pending(self, indexes: Ints, amounts: Ints | int) -> None:
        np.add.at(self.pairs.reshape(-1)["pending"], indexes, amounts)
        self.note_changes(indexes)

    def set_pending(self, indexes: Ints) -> None:
        """Count one pending run for each of these flat indexes, and no others."""
        pending = self.pairs.reshape(-1)["pending"]
        before = np.flatnonzero(pending)
        self.add_pending(before, -pending[before])
        self.add_pending(indexes, 1)
        self.mark_all_changed()

    def issue(self, spans: Ints) -> None:
        """Count the spans' numbers as given out."""
        np.maximum.at(self.pairs.reshape(-1)["issued"], spans[:, 0], spans[:, 1] + spans[:, 2])
        self.note_changes(spans[:, 0])

    def note_changes(self, indexes: Ints) -> None:
        """Bring all other tables into step with `pairs` at these flat indexes."""
        if len(self.layers.pairs) > 1:
            moments.copy_counters(self.layers.pairs, indexes)
        if self._projections:
            assert self.measures.scenario_weights is not None
            rows = indexes // self._treatments
            rows = np.unique(rows) if len(rows) > 1 else rows
            for (part, first, end), live in list(self._projections.items()):
                self._project(part, self.measures.scenario_weights[first:end], rows, live)

    def awaits(self, indexes: Ints, numbers: Ints) -> Bools:
        """Which of these runs are given out and unanswered."""
        pairs = self.pairs.reshape(-1)
        awaited: Bools = (pairs["settled"][indexes] <= numbers) & (
            numbers < pairs["issued"][indexes]
        )
        for at in np.flatnonzero(awaited & self._has_early[indexes]).tolist():
            awaited[at] = numbers.item(at) not in self._early[indexes.item(at)]
        return awaited

    def unanswered(self) -> tuple[Ints, Ints]:
        """The flat index and the number of every run that `awaits` would name."""
        pairs = self.pairs.reshape(-1)
        behind = np.flatnonzero(pairs["settled"] < pairs["issued"])
        firsts = pairs["settled"][behind]
        indexes, numbers = expand(np.c_[behind, firsts, pairs["issued"][behind] - firsts])
        awaited = self.awaits(indexes, numbers)
        return indexes[awaited], numbers[awaited]

    def objective_has_varied(self) -> bool:
        """Whether some pair has given values that differ by more than rounding, in any scenario."""
        for series in self.measures.scenarios:
            pairs = self.moments_of(series).pairs
            spread = np.sqrt(pairs["m2"] / np.maximum(pairs["count"], 1))
            if (spread > _ROUNDING * np.abs(pairs["mean"])).any():
                return True
        return False

    def forget_streaks(self) -> None:
        self.layers.pairs["streak"] = 0

    def mark_all_changed(self) -> None:
        self.change_log[:] = moments.new_change_log(len(self.pairs))

    def save(self) -> dict[str, Any]:
        pairs = self.layers.pairs.reshape(len(self.layers.pairs), -1)
        used = np.flatnonzero(pairs[0]["issued"] | pairs[0]["count"] | pairs[0]["failed"])
        rows = self._paired_rows(used)
        return {
            "layout": self.measures.layout,
            "used": used,
            "pairs": pairs[:, used][_SAVED].astype(_PACKED).tobytes(),
            "differences": self.layers.differences[:, rows].tobytes(),
            "joint": self.joint[np.divmod(used, self._treatments)],
            "joint_differences": self.joint_differences[rows],
            "early": {index: dict(outputs) for index, outputs in self._early.items()},
            "imported_seeds": self.imported_seeds,
            "spent": self.spent,
            "outstanding": self.outstanding,
        }

    def can_restore(self, state: Mapping[str, Any]) -> bool:
        """If not, rebuild from the ledger first: only the first layer is then taken over."""
        return bool(state["layout"] == self.measures.layout)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take over a saved state. It may come from tables with fewer rows."""
        used, self.spent, self.outstanding = state["used"], state["spent"], state["outstanding"]
        layers = len(self.layers.pairs) if self.can_restore(state) else 1
        saved = np.frombuffer(state["pairs"], _PACKED, layers * len(used))
        pairs = self.layers.pairs[:layers].reshape(layers, -1)
        pairs[_SAVED][:, used] = saved.reshape(layers, len(used))
        if self.can_restore(state):
            rows, size = self._paired_rows(used), self._treatments
            differences = np.frombuffer(state["differences"], DIFFERENCE)
            self.layers.differences[:, rows] = differences.reshape(layers, len(rows), size, size)
            self.joint[np.divmod(used, size)] = state["joint"]
            self.joint_differences[rows] = state["joint_differences"]
            self._early = {index: dict(outputs) for index, outputs in state["early"].items()}
            self._has_early[list(self._early)] = True
            draws, are_unpaired = state["imported_seeds"]
            self.imported_seeds = ImportedSeeds(draws and SharedDraws(*draws), are_unpaired)
            self._start_pairing()
        self.version += 1
        self.note_changes(used)

    def _paired_rows(self, used: Ints) -> Ints:
        return np.unique(used // self._treatments) if self._partners else used[:0]

    def _start_pairing(self) -> None:
        if (design := self.design).shares_seeds:
            self._partners = NumberedPartners(
                self.pairs["settled"],
                self.pairs["excluded"] == 0,
                design.answer_shape[1],
                self._ledger.numbered_runs,
            )

    def _projected(self, part: int, weights: Floats) -> Records:
        first = self.layers[part][0]
        out = np.zeros((len(weights), *first.shape), first.dtype)
        self._project(part, np.array(weights), np.arange(len(first)), out)
        return out

    def _project(self, part: int, weights: Floats, rows: Ints, out: Records) -> None:
        if not part:
            joint.project_pairs(self.pairs, self.joint, weights, rows, out)
        elif self._partners:
            joint.project_differences(self.joint_differences, weights, rows, out)

    def _catch_up(self, index: int, first: int, outputs: Floats) -> Iterator[Settled]:
        """Hold a pair's runs until their turn, and settle all that have reached it."""
        early, (row, treatment) = self._early.setdefault(index, {}), divmod(index, self._treatments)
        early.update(enumerate(outputs.tolist(), first))
        first = self.pairs["settled"].item(row, treatment)
        ready: list[list[float]] = []
        while first + len(ready) in early:
            ready.append(early.pop(first + len(ready)))
        self._has_early[index] = bool(early)
        if not early:
            del self._early[index]
        if ready:
            values = self.measures(np.full(len(ready), index), outputs := np.array(ready))
            moments.settle_layers(self.layers.pairs, self.joint, row, treatment, values)
            yield Settled(row, treatment, first, outputs)

    def _pair_settled(self, cache: NumberedPartners, settled: list[Settled]) -> None:
        indexes: list[int] = []
        pieces: list[Floats] = []
        sizes, total = [], 0
        for at, (row, treatment, _, own) in enumerate(settled, 1):
            indexes.append(row * self._treatments + treatment)
            sizes.append(len(own))
            pieces += cache.exchange(row, treatment, own)
            if (total := total + own.size * self._treatments) > CACHED_VALUES or at == len(settled):
                self._pair(np.array(indexes, np.int64).repeat(sizes), np.concatenate(pieces))
                indexes, pieces, sizes, total = [], [], [], 0
        cache.trim()

    def _record_apart(self, start: int, indexes: Ints, seeds: Ints, outputs: Floats) -> None:
        """Add runs that stand outside their pairs' replication numbers."""
        values = self.measures(indexes, outputs)
        moments.add_unnumbered(self.layers.pairs, self.joint, self.change_log, indexes, values)
        self.version += 1
        if self._partners and seeds.any():
            self._imported = self._imported or ImportedPartners(
                self._treatments, self._ledger.unnumbered_runs(start)
            )
            seeds = np.where(np.isinf(outputs[:, 0]), 0, seeds).astype(np.int64)
            self._pair(indexes, self._imported.exchange(indexes, seeds, outputs))
        self.note_changes(indexes)

    def _pair(self, indexes: Ints, outputs: Floats) -> None:
        """`outputs` is new runs by treatments by outputs, with the runs that have their seeds."""
        runs, treatments, width = outputs.shape
        if self.measures.is_plain:
            values = outputs if self.measures.sign > 0 else -outputs
        else:
            pairs = (indexes - indexes % treatments)[:, None] + np.arange(treatments)
            values = self.measures(pairs.ravel(), outputs.reshape(-1, width))
        values = values.reshape(runs, treatments, -1)
        pair_up(self.layers.differences, self.joint_differences, indexes, values)
