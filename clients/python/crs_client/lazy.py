"""A long list whose items are made from a message only while they are being read."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

Item = TypeVar("Item")

# Any size in the hundreds or thousands makes the cost of starting a chunk negligible.
_CHUNK = 1_000


def listed(size: int, read: Callable[[int, int], list[Item]], lazy: bool) -> list[Item]:
    """`read(start, stop)` makes those items. If `lazy`, the list can be read but not changed."""
    return cast(list[Item], _LazyList(range(size), read)) if lazy else read(0, size)


class _LazyList(Sequence[Item]):
    def __init__(self, indexes: range, read: Callable[[int, int], list[Item]]) -> None:
        self._indexes = indexes
        self._read = read

    def __len__(self) -> int:
        return len(self._indexes)

    def __getitem__(self, position: Any) -> Any:
        index = self._indexes[position]
        if isinstance(index, range):
            return _LazyList(index, self._read)
        return self._read(index, index + 1)[0]

    def __iter__(self) -> Iterator[Item]:
        size = _CHUNK if self._indexes.step == 1 else 1
        for position in range(0, len(self), size):
            start = self._indexes[position]
            yield from self._read(start, start + min(size, len(self) - position))
