"""Format 2 in the terms of format 3. It needs no plugin, and changes no file.

Format 2 kept no joint moments, so those are worked out from the ledger when it is opened. It filed
a call for all treatments under the first pair that it served, where format 3 names the context.
Its blocks of entries are those of format 3 without `seconds`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crs_service.session.requests import pack_spans, unpack_spans


class Upgrade:
    """For one checkpoint, given its study."""

    def __init__(self, study: Mapping[str, Any]) -> None:
        self._width = len(study["treatments"]) if study.get("all_treatments_at_once") else 1

    def state(self, old: Mapping[str, Any]) -> dict[str, Any]:
        tables, leases = old["tables"], old["leases"]
        first = tables["layers"][0]
        return {
            **old,
            "tables": {
                "layout": None,
                **{key: first[key] for key in ("used", "pairs")},
                **{key: tables[key] for key in ("spent", "outstanding")},
            },
            "leases": {
                **leases,
                "live": [[id_, self._refiled(span), *rest] for id_, span, *rest in leases["live"]],
                "lapsed": [[id_, self._refiled(span)] for id_, span in leases["lapsed"]],
                "failures": [[self._refiled(key), count] for key, count in leases["failures"]],
                "waiting": list(map(self._refiled, leases["waiting"])),
            },
            "requests": [
                [request_id, first_id, self._repacked(spans), seconds]
                for request_id, first_id, spans, seconds in old["requests"]
            ],
        }

    def events(self, event: list[Any]) -> list[list[Any]]:
        match event:
            case ["ask", wanted, spans, *rest]:
                return [["ask", wanted, self._repacked(spans), *rest]]
            case ["import", _, indexes, *_]:
                own, seconds = np.full(len(indexes), -1), np.full(len(indexes), np.nan)
                return [[*event, own, seconds], ["imported", False]]
        return [event]

    def _refiled(self, span: list[int]) -> list[int]:
        return [span[0] // self._width, *span[1:]]

    def _repacked(self, spans: bytes) -> bytes:
        return pack_spans(unpack_spans(spans) // np.array([self._width, 1, 1]))
