"""A macro-replication's outputs, simulated ahead in blocks and shared by all its strategies."""

import time

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, compiled
from crs_service.observations.id_map import IdMap
from crs_service.observations.sampling import SamplingDesign
from crs_service.observations.seeds import expand
from crs_service.plugin.problem import Problem
from crs_service.plugin.simulation import run_problem
from crs_service.study.study import Study

# These affect only the speed. They cover a usual first stage in one call of the simulator.
_FIRST_BLOCK, _FIRST_PAIRS = 32, 512
# Drawing ahead saves calls and wastes outputs, so a costly simulator is drawn less far ahead.
_COSTLY_SECONDS = 1e-6
_CALL_SECONDS = 1e-4


class Outputs:
    """`values[starts[pair] + number]` is an output, for every number below `drawn[pair]`. A run
    with w named outputs has them at `starts[pair] + w * number` and on.

    An output follows from its seed, and a seed from its pair and number, so drawing ahead changes
    nothing. Signs are turned as in the session's tables: the smallest is best.
    """

    def __init__(self, problem: Problem, study: Study) -> None:
        self._problem = problem
        self._study = study
        design = SamplingDesign(IdMap(study))
        self._seeds, self._answer = design.seeds, design.answer_shape
        self._width = len(study.outputs) or 1
        self._excluded = study.excluded().ravel()
        self._lookahead = 1.0
        self._filled = 0
        self.values = np.empty(0)
        self.starts = np.zeros(len(study.contexts) * len(study.treatments), np.int64)
        self.drawn = np.zeros_like(self.starts)

    def cover(self, issued: Ints) -> None:
        """Draw until each pair has its `issued` outputs, and top up those that are running low."""
        spans, total, needed = _top_ups(issued, self.drawn, self._excluded, self._lookahead)
        needed *= self._width
        began = time.process_time()
        fresh = self._simulate(spans, total)
        costly = time.process_time() - began > _CALL_SECONDS + _COSTLY_SECONDS * total
        self._lookahead = 0.1 if costly else 1.0
        if self._filled + needed > len(self.values):
            older, self.values = self.values, np.empty(2 * (self._filled + needed))
            self.values[: self._filled] = older[: self._filled]
        _move_to_end(self.values, self.starts, self.drawn, self._filled, spans, fresh, self._width)
        self._filled += needed

    def told(self, spans: Ints, issued: Ints) -> list[float]:
        """What the simulator answers for these spans: by replication, treatment and output."""
        told = np.empty((sum(spans[:, 2].tolist()), *self._answer))
        drawn = self.values, self.starts, self.drawn, self._excluded
        if not _gather(*drawn, spans, self._study.sign, told):
            self.cover(issued)
            return self.told(spans, issued)
        return told.ravel().tolist()

    def _simulate(self, spans: Ints, total: int) -> Floats:
        contexts, treatments = divmod(expand(spans)[0], len(self._study.treatments))
        seeds = self._seeds.of(spans, total)
        outputs = run_problem(self._problem, contexts, treatments, seeds, self._width)
        return self._study.sign * outputs.ravel()


@compiled
def _top_ups(issued: Ints, drawn: Ints, excluded: Bools, lookahead: float) -> tuple[Ints, int, int]:
    """Spans to simulate, their total size, and the size of their pairs' outputs, old and new."""
    spans, count, open_until = np.empty((len(issued), 3), np.int64), 0, 0
    for pair in range(len(issued)):
        if excluded[pair]:
            continue
        if issued[pair] and not drawn[pair]:  # a first stage goes on to the pairs that follow
            open_until = pair + int(_FIRST_PAIRS * lookahead)
        if issued[pair] * (1 + lookahead) > drawn[pair] or (pair < open_until and not drawn[pair]):
            wanted = int(issued[pair] * (1 + lookahead) ** 2 + _FIRST_BLOCK * lookahead) + 1
            spans[count] = pair, drawn[pair], wanted - drawn[pair]
            count += 1
    total = spans[:count, 2].sum()
    return spans[:count], total, total + spans[:count, 1].sum()


@compiled
def _move_to_end(
    values: Floats, starts: Ints, drawn: Ints, end: int, spans: Ints, fresh: Floats, width: int
) -> None:
    """Keep each pair's outputs in one piece, by moving its old ones up to its new ones."""
    taken = 0
    for span in range(len(spans)):
        pair, old, new = spans[span, 0], width * spans[span, 1], width * spans[span, 2]
        for number in range(old):
            values[end + number] = values[starts[pair] + number]
        for number in range(new):
            values[end + old + number] = fresh[taken + number]
        starts[pair], drawn[pair] = end, (old + new) // width
        end += old + new
        taken += new


@compiled
def _gather(
    values: Floats,
    starts: Ints,
    drawn: Ints,
    excluded: Bools,
    spans: Ints,
    sign: float,
    told: Floats,
) -> bool:
    """Fill `told`, calls by their treatments by outputs. False if some are not drawn yet."""
    call, (_, treatments, width) = 0, told.shape
    for span in range(len(spans)):
        first, size = spans[span, 1], spans[span, 2]
        for treatment in range(treatments):
            pair = spans[span, 0] * treatments + treatment
            if excluded[pair]:
                told[call : call + size, treatment] = np.nan
                continue
            if first + size > drawn[pair]:
                return False
            for run in range(size):
                for output in range(width):
                    at = starts[pair] + width * (first + run) + output
                    told[call + run, treatment, output] = sign * values[at]
        call += size
    return True
