"""Format 1 in the terms of format 2. It needs no plugin, and changes no file.

Format 1 filed everything by position, had one output, and could set nothing aside. Its positions
become the lasting ids, so every pair keeps its seeds.
"""

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from crs_service.arrays import Records
from crs_service.observations.entries import ATTEMPTS, ImportBatch, Origin, Page, entry_type
from crs_service.observations.fingerprints import Digest
from crs_service.store.format import unseal

_COLUMNS = {
    **dict.fromkeys(("pair", "number", "seed", "handout"), "<u4"),
    **{"value": "<f8", "origin": "u1"},
}
_KEPT_AS_THEY_ARE = (
    *("revision", "declared", "extra_contexts", "design", "history", "allocator", "leases"),
    *("requests", "imports", "failures", "failure_pause", "strategy_waits"),
)


class Upgrade:
    """For one checkpoint, given its study and the state in its snapshot."""

    def __init__(self, study: Mapping[str, Any], state: Mapping[str, Any]) -> None:
        self._study, self._state = study, state
        self._treatments = len(study["treatments"])
        self._shares_seeds = study["common_random_numbers"]

    def pages(self, blocks: Iterable[tuple[int, bytes]]) -> Iterator[Page]:
        """Imports and last attempts are found by counting, and so need all blocks before."""
        said = {(pair, seed): message for pair, seed, message in self._state["failures"]}
        batch_ends = np.cumsum(list(self._state["imports"].values()))
        attempts, imported = Counter[tuple[int, int]](), 0
        for start, sealed in blocks:
            old = _unpack(sealed)
            entries = np.zeros(len(old["value"]), entry_type(1))
            entries["context"], entries["treatment"] = np.divmod(old["pair"], self._treatments)
            entries["outputs"][:, 0], entries["seconds"] = old["value"], np.nan
            entries["assignment"] = old["handout"]
            for name in "number", "seed", "origin":
                entries[name] = old[name]
            places = np.flatnonzero(old["origin"] == Origin.IMPORTED)
            entries["batch"][places] = 1 + batch_ends.searchsorted(
                imported + np.arange(len(places)), "right"
            )
            imported += len(places)
            if self._shares_seeds:
                entries["origin"][places] = Origin.IMPORTED_APART
            messages = {}
            for at in np.flatnonzero(old["origin"] == Origin.FAILED_ONCE).tolist():
                pair, number, seed = (int(old[name][at]) for name in ("pair", "number", "seed"))
                attempts[pair, number] += 1
                if attempts[pair, number] == ATTEMPTS:
                    entries["origin"][at] = Origin.FAILED
                if (pair, seed) in said:
                    messages[start + at] = said[pair, seed]
            yield Page(start, entries, messages)

    def state(self, blocks: Iterable[tuple[int, bytes]]) -> dict[str, Any]:
        """`blocks` are all of the ledger's, and are read only if there was an import."""
        table = self._study["contexts"]
        contexts = math.prod(map(len, table.values())) if isinstance(table, dict) else len(table)
        old, nothing = self._state, np.zeros(0, np.int64)
        digests = [Digest() for _ in old["imports"]]
        for _, entries, _ in self.pages(blocks) if digests else ():
            for batch in np.unique(entries["batch"][entries["batch"] > 0]).tolist():
                own = entries[entries["batch"] == batch]
                digests[batch - 1].add(
                    own["context"], own["treatment"], own["seed"], own["outputs"]
                )
        sizes = old["imports"].items()
        batches = [
            ImportBatch(id_, d.text, size) for (id_, size), d in zip(sizes, digests, strict=True)
        ]
        seed_blocks = np.column_stack([old["seeds"].reshape(-1, 2), np.arange(len(old["seeds"]))])
        return {key: old[key] for key in _KEPT_AS_THEY_ARE} | {
            "roster": [[contexts, self._treatments], *[[nothing, nothing, []]] * 2],
            "incarnations": [old["leases"]["first_id"] >> 32],
            "ledger": {"entries": old["entries"], "version": 0, "lots": batches, "discards": []},
            "seeds": [seed_blocks, len(seed_blocks), None],
            "tables": old["tables"] | {"layers": [old["tables"]]},
            "set_aside": {},
        }

    def event(self, event: list[Any]) -> list[Any]:
        match event:
            case ["ask", *_]:
                return [*event, None]
            case ["import", id_, indexes, values, seeds]:
                digest, outputs = Digest(), values[:, None]
                digest.add(indexes // self._treatments, indexes % self._treatments, seeds, outputs)
                numbered = np.full(len(values), not self._shares_seeds)
                return [
                    "import",
                    ImportBatch(id_, digest.text, len(values)),
                    indexes,
                    outputs,
                    seeds,
                    numbered,
                ]
        return event


def _unpack(sealed: bytes) -> dict[str, Records]:
    columns = {
        name: np.frombuffer(
            data if name in ("seed", "value") else zlib.decompress(data), _COLUMNS[name]
        )
        for name, data in unseal(sealed).items()
    }
    if len(set(map(len, columns.values()))) != 1:
        raise ValueError("the columns of a block differ in length")
    return columns
