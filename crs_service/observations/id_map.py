"""The contexts and treatments of a session, under ids that outlast every edit.

A *position* is a place in the study as it stands: a row, a treatment's column, or a pair's flat
index. An *id* is given once. It stays with a context's values, or with a treatment's name and
parameters, while that is moved, removed or brought back.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from crs_service.arrays import Bools, Ints
from crs_service.study.contexts import Context, Contexts, describe
from crs_service.study.study import Study
from crs_service.tabular.scalars import value_key


@dataclass(frozen=True, eq=False)
class _Ids:
    """Of the contexts, or of the treatments."""

    present: Ints
    """By position."""
    absent: Sequence[tuple[int, Mapping[str, Any]]] = ()
    """Each one that has left the study, after its id."""

    @cached_property
    def positions(self) -> Ints:
        """By id, and -1 for one that is absent."""
        positions = np.full(len(self.present) + len(self.absent), -1)
        positions[self.present] = np.arange(len(self.present))
        return positions

    def edited(self, old: Iterable[Mapping[str, Any]], new: Iterable[Mapping[str, Any]]) -> "_Ids":
        everyone = chain(self.absent, zip(self.present.tolist(), old, strict=True))
        known = {_key(member): (id_, member) for id_, member in everyone}
        unused = iter(range(len(known), 2**32))
        ids = [known.pop(key)[0] if key in known else next(unused) for key in map(_key, new)]
        return _Ids(np.array(ids, np.int64), list(known.values()))

    def save(self) -> list[Any]:
        """Ids that are still their positions, as most are, take no room."""
        moved = np.flatnonzero(self.present != np.arange(len(self.present)))
        return [moved, self.present[moved], self.absent]

    @classmethod
    def restored(cls, size: int, moved: Ints, ids: Ints, absent: list[Any]) -> "_Ids":
        present = np.arange(size)
        present[moved] = ids
        return cls(present, absent)


def _key(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((name, _key(value[name])) for name in sorted(value))
    return tuple(map(_key, value)) if isinstance(value, list) else value_key(value)


class IdMap:
    """Its rows are the study's contexts, and then the design contexts that are not among them."""

    def __init__(self, study: Study, extra_contexts: Sequence[Context] = ()) -> None:
        """The id map of a new session, in which every id is its position."""
        self.study = study
        self.extra_contexts = list(extra_contexts)
        self.shape = len(study.contexts) + len(extra_contexts), len(study.treatments)
        self.founding_shape = len(study.contexts), len(study.treatments)
        """The size of the session's first study."""
        self._contexts, self._treatments = (_Ids(np.arange(size)) for size in self.shape)

    @property
    def context_ids(self) -> Ints:
        return self._contexts.present

    @property
    def treatment_ids(self) -> Ints:
        return self._treatments.present

    @cached_property
    def excluded(self) -> Bools:
        """Rows by treatments."""
        return np.concatenate([self.study.excluded(table) for table in self._tables()])

    def matching(self, condition: Mapping[str, Any]) -> Bools:
        """By row, as `Contexts.matching`."""
        return np.concatenate([table.matching(condition) for table in self._tables()])

    def context(self, row: int) -> Context:
        contexts = self.study.contexts
        return contexts[row] if row < len(contexts) else self.extra_contexts[row - len(contexts)]

    def name_pair(self, index: int) -> str:
        row, treatment = divmod(index, self.shape[1])
        return f"treatment {self.study.treatments[treatment].name} at {describe(self.context(row))}"

    def ids(self, indexes: Ints) -> tuple[Ints, Ints]:
        """The ids of the context and of the treatment, for pairs at these flat indexes."""
        rows, treatments = np.divmod(indexes, self.shape[1])
        return self.context_ids[rows], self.treatment_ids[treatments]

    def indexes(self, context_ids: Ints, treatment_ids: Ints) -> Ints:
        """The flat index of each pair, and -1 for one that is absent or excluded."""
        rows = self._contexts.positions[context_ids]
        treatments = self._treatments.positions[treatment_ids]
        applies = (rows >= 0) & (treatments >= 0) & ~self.excluded[rows, treatments]
        return np.where(applies, rows * self.shape[1] + treatments, -1)

    def edited(self, study: Study, extra_contexts: Sequence[Context]) -> "IdMap":
        new = IdMap(study, extra_contexts)
        new.founding_shape, new._contexts = self.founding_shape, self._contexts
        if (study.contexts, new.extra_contexts) != (self.study.contexts, self.extra_contexts):
            new._contexts = self._contexts.edited(self._rows(), new._rows())
        new._treatments = self._treatments.edited(self._columns(), new._columns())
        return new

    def extends(self, old: "IdMap") -> bool:
        """Whether every position of `old` still means what it did."""
        return np.array_equal(self.treatment_ids, old.treatment_ids) and np.array_equal(
            self.context_ids[: old.shape[0]], old.context_ids
        )

    def save(self) -> list[Any]:
        return [self.founding_shape, self._contexts.save(), self._treatments.save()]

    def restore(self, state: list[Any]) -> None:
        (rows, columns), contexts, treatments = state
        self.founding_shape = rows, columns
        self._contexts = _Ids.restored(self.shape[0], *contexts)
        self._treatments = _Ids.restored(self.shape[1], *treatments)

    def _tables(self) -> Iterator[Contexts]:
        yield self.study.contexts
        if self.extra_contexts:
            yield Contexts.from_rows(self.extra_contexts)

    def _rows(self) -> Iterator[Context]:
        return chain(self.study.contexts, self.extra_contexts)

    def _columns(self) -> Iterator[dict[str, Any]]:
        return (treatment.model_dump() for treatment in self.study.treatments)
