"""The files around a simulator, any of which it may read by a name that it computes."""

import contextlib
import hashlib
import os
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from crs_service.simulators.places import belongs_to_a_tool, is_open_checkpoint

UNSEEN = "an input that is out of sight"

_RETURNED = "while some of its runs were out of the study"
_PREFIX = "./"
# These limits are judgements that keep a start quick in a large folder. docs/benchmarks/checks.md
# gives the cost at 700 files. Beyond them, the simulator counts as one that may change unseen.
_MOST_FILES = 700
_MOST_ENTRIES = 10_000
_LONGEST_NAME = 400
_LARGEST_READ_BYTES = 2**20
# Reports and logs, and what editors and file managers leave behind.
_NO_INPUT = re.compile(
    r"(?i)\.(html|svg|png|pdf|docx|md|ipynb|log|r?out|swp|ds_store|\w*history)$|^\.?~|~$"
)
_OUR_EXPORT = re.compile(
    rb'"best","confidence","mean"|"treatment","is_best"|"seed","value","origin"|\A\{"session": '
)
_BYTES_OF_A_HEADER = 4096


class NearbyFiles:
    """A change here may well be harmless, so it asks for repeats and proves nothing by itself.

    `others` are further digests of that kind. Without `is_all_seen`, the simulator may change with
    no trace at all, as an installed package or a container does.
    """

    def __init__(
        self,
        folders: Sequence[Path],
        not_inputs: Collection[Path],
        others: Mapping[str, str],
        is_all_seen: bool,
    ) -> None:
        self._folders = list(dict.fromkeys(folder.resolve() for folder in folders))
        self._not_inputs = {path.resolve() for path in not_inputs}
        self._others = others
        self._is_all_seen = is_all_seen
        self._may_have_returned = False
        self._files = dict(self._find())
        self._times = {name: _size_and_time(path) for name, path in self._files.items()}
        self.stamps = {**others, **{name: _stamp(path) for name, path in self._files.items()}}
        """What to record, by name."""

    def watch_pairs(
        self, study: Mapping[str, Any], recorded: Mapping[str, str], has_absent_runs: bool
    ) -> None:
        """No repeat reaches the runs of a pair that has left the study, and it may come back."""
        if has_absent_runs or _RETURNED in recorded:
            pairs = ascii([study.get(key) for key in ("contexts", "treatments", "exclude")])
            digest = hashlib.sha256(pairs.encode()).hexdigest()[:10]
            self._may_have_returned = recorded.get(_RETURNED, digest) != digest
            self.stamps |= {_RETURNED: digest} if has_absent_runs else {}

    def changed_since(self, recorded: Mapping[str, str], is_alone: bool) -> list[str]:
        """Call it after some runs, since a file that those have written is no input.

        A worker that is not alone sees other workers' files come and go, so only edits count.
        """
        now = {name: _size_and_time(path) for name, path in self._find()}
        names = dict.fromkeys([*self.stamps, *self._own_part(recorded)])
        changed = [
            name.removeprefix(_PREFIX)
            for name in names
            if name != _RETURNED and self.stamps.get(name) != recorded.get(name)
            if now.get(name) == self._times.get(name)
            if is_alone or (name in self.stamps and name in recorded)
        ] + [_RETURNED] * self._may_have_returned
        is_known = self._is_all_seen and self._others.keys() <= recorded.keys()
        return changed if is_known or not is_alone else [UNSEEN]

    def keep(self, recorded: Mapping[str, str]) -> None:
        """Keep the earlier stamps, so that a later start with checks still sees any change."""
        pairs = {n: s for n, s in {**self.stamps, **recorded}.items() if n == _RETURNED}
        self.stamps, self._folders = self._own_part(recorded) | pairs, []

    def take_in_new_files(self) -> None:
        """Stamp the files that the simulator has made since the start."""
        new = {name: path for name, path in self._find() if name not in self.stamps}
        free = max(_MOST_FILES - len(self.stamps), 0)
        self.stamps |= {name: _stamp(new[name]) for name in list(new)[:free]}

    def _own_part(self, recorded: Mapping[str, str]) -> dict[str, str]:
        return {n: s for n, s in recorded.items() if n.startswith(_PREFIX) or n in self._others}

    def _find(self) -> Iterator[tuple[str, Path]]:
        """The nearest first, by names that stay the same when the project's folder is moved."""
        waiting, seen, files, entries = deque(self._folders), set[Path](), 0, 0
        streams = _own_streams()
        while waiting:
            for path in _listing(waiting.popleft()):
                if (entries := entries + 1) > _MOST_ENTRIES or files == _MOST_FILES:
                    self._is_all_seen = False
                    return
                with contextlib.suppress(OSError, ValueError):
                    if (real := path.resolve()) in seen or real in self._not_inputs:
                        continue
                    seen.add(real)
                    if path.is_dir() and not (belongs_to_a_tool(path) or real in self._folders):
                        waiting.append(path)
                    elif path.is_file() and _may_be_input(path, streams):
                        files += 1
                        name = Path(os.path.relpath(path, self._folders[0])).as_posix()
                        yield (
                            _PREFIX + name.encode(errors="replace").decode()[-_LONGEST_NAME:],
                            path,
                        )


def _listing(place: Path) -> list[Path]:
    """What a folder holds, or the file itself."""
    try:
        return sorted(place.iterdir()) if place.is_dir() else [place]
    except OSError:
        return []


def _own_streams() -> list[os.stat_result]:
    """The files to which this process's output may go."""
    streams = []
    for number in 1, 2:
        with contextlib.suppress(OSError):
            streams.append(os.fstat(number))
    return streams


def _may_be_input(path: Path, streams: list[os.stat_result]) -> bool:
    if _NO_INPUT.search(path.name) or is_open_checkpoint(path):
        return False
    if any(os.path.samestat(path.stat(), stream) for stream in streams):
        return False
    if path.suffix not in (".csv", ".json") or not path.stat().st_size:
        return True
    with path.open("rb") as file:
        return not _OUR_EXPORT.search(file.read(_BYTES_OF_A_HEADER))


def _size_and_time(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_size, status.st_mtime_ns
    except OSError:
        return None


def _stamp(path: Path) -> str:
    content = repr(found := _size_and_time(path)).encode()
    if found and found[0] <= _LARGEST_READ_BYTES:
        with contextlib.suppress(OSError):
            # A file of the system's may seem empty, and never end.
            content = path.read_bytes() if found[0] else b""
    return hashlib.sha256(content).hexdigest()[:10]
