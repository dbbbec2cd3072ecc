"""Reads a study file, with the tables that it may name."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from crs_service.errors import InputError, suggest
from crs_service.readers.row_tables import read_contexts, read_scenarios
from crs_service.study.study import LOCAL_KEYS, Study, decode_study_text, parse_study
from crs_service.tabular.assumptions import noting_assumptions
from crs_service.tabular.text import decode, read_bytes

_KEYS = [*Study.model_fields, *LOCAL_KEYS]


@dataclass(frozen=True)
class StudyFile:
    data: dict[str, Any]
    """What a client sends: the file's keys but the local ones, with a name and any table's rows."""
    study: Study
    simulator: str | None
    """A function or a command, such as `"model.R:simulate"`. It is never sent to a server."""
    folder: Path
    """What the file's paths are relative to."""
    interpreter: str | None = None
    """What runs a simulator that is a function. By default its file's ending decides."""
    labels: tuple[str, ...] = ()
    """Cells of its tables that are labels, though they look like a total, a note or a number."""
    assumptions: tuple[str, ...] = ()
    """What was assumed in reading it and its tables."""
    path: Path | None = None

    @property
    def notes(self) -> list[str]:
        """What might surprise its author."""
        rows = self.data["contexts"]
        names = rows[0] if isinstance(rows, list) else rows if isinstance(rows, dict) else ()
        if plural := next((name for name in names if name.lower() == "weights"), None):
            return [
                f"`{plural}` stands among the contexts, which makes it a variable. For how common "
                "each context is, move it above the first table, or give each row a `weight`."
            ]
        if not (isinstance(rows, list) and "weight" in names):
            return []
        return [
            "The contexts' `weight` says how common each is, and does not reach the simulator. "
            "Call body weight something else."
        ]


def load_study_file(path: Path | str, **keys: Any) -> StudyFile:
    """The study in a TOML or JSON file, with `keys` in place of its own. Raises `InputError`."""
    path = Path(path)
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f"{path} is a table: a study is a TOML file, which may name it as contexts"
        )
    with noting_assumptions() as assumed:
        text = decode(read_bytes(path), path)
    try:
        file = study_from({"name": path.stem} | decode_study_text(text) | keys, path.parent)
        return replace(file, assumptions=(*assumed, *file.assumptions), path=path.absolute())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def study_from(keys: Mapping[str, Any], folder: Path) -> StudyFile:
    """The study that has a file's keys. Tables that they name are found from `folder`."""
    data = dict(keys)
    if isinstance(data.get("name"), str):  # macOS stores a file name's accents apart
        data["name"] = unicodedata.normalize("NFC", data["name"])
    for key in data:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}: {suggest(key, _KEYS)}")
    simulator = _take_text(data, "simulator", "model.py:simulate")
    interpreter = _take_text(data, "interpreter", ".venv/bin/python")
    labels = data.pop("labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    if not (isinstance(labels, list) and all(isinstance(label, str) for label in labels)):
        raise InputError(f'labels must be a list of text such as ["average"], and is {labels!r}')
    with noting_assumptions() as assumed:
        for key, read in ("contexts", read_contexts), ("scenarios", read_scenarios):
            if isinstance(table := data.get(key), str | Path):
                data[key] = read(folder / str(table).replace("\\", "/"), labels)
    study = parse_study(data)
    return StudyFile(
        data, study, simulator, folder.absolute(), interpreter, tuple(labels), tuple(assumed)
    )


def _take_text(data: dict[str, Any], key: str, example: str) -> str | None:
    text = data.pop(key, None)
    if text is not None and not (isinstance(text, str) and text.strip()):
        raise InputError(f'{key} must be text such as "{example}", and is {text!r}')
    return text
