"""The sampling design: what one call of the simulator runs, and which runs share their randomness.

A call runs one *target* on one seed. A target is a context and some of its treatments: one of them
or, with `all_treatments_at_once`, all. Targets are numbered in the order of the pairs, and a *span*
is a row of (target, first replication number, size). The session, the ledger and the runners know
only targets. Strategies count in runs, and convert by `View.runs_a_call`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Ints
from crs_service.observations.id_map import IdMap
from crs_service.observations.seeds import Seeds, expand
from crs_service.study.contexts import describe


class Call(NamedTuple):
    """Some replications of one target. They come back by replication, treatment and output."""

    row: int
    treatments: range
    numbers: range


class SamplingDesign:
    def __init__(self, id_map: IdMap) -> None:
        self.id_map, study = id_map, id_map.study
        self.seeds = Seeds(study, id_map)
        self.shares_seeds = study.common_random_numbers
        """Whether the runs of a context that have the same seed are paired, asked or imported."""
        treatments = len(study.treatments) if study.all_treatments_at_once else 1
        self.answer_shape = treatments, len(study.outputs) or 1
        """The treatments and the outputs of one replication."""
        self.answer_size = treatments * self.answer_shape[1]
        self._width = treatments

    def call(self, span: Sequence[int]) -> Call:
        target, first, size = span
        row, treatment = divmod(target * self._width, self.id_map.shape[1])
        return Call(row, range(treatment, treatment + self._width), range(first, first + size))

    def name(self, target: int) -> str:
        if self._width == 1:
            return self.id_map.name_pair(target)
        return f"at {describe(self.id_map.context(target))}"

    def targets(self, indexes: Ints) -> Ints:
        """The target whose calls run each of these pairs."""
        return indexes // self._width

    def pairs(self, targets: Ints) -> Ints:
        """The flat indexes of the pairs of these targets, as targets by their treatments."""
        return targets[:, None] * self._width + np.arange(self._width)

    def runs(self, spans: Ints) -> tuple[Ints, Ints]:
        """The flat index and the replication number of each run, in the order of an answer."""
        targets, numbers = expand(spans)
        return self.pairs(targets).ravel(), self.by_run(numbers)

    def by_run(self, by_replication: Ints) -> Ints:
        return by_replication if self._width == 1 else by_replication.repeat(self._width)

    def seeds_of(self, spans: Ints, total: int | None = None) -> Ints:
        """The seed of each replication in the spans, end to end."""
        # The treatments of a target share their seeds, so the first stands for all.
        of_pairs = spans if self._width == 1 else spans * np.array([self._width, 1, 1])
        return self.seeds.of(of_pairs, total)
