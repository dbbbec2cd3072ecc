"""Writes the reference of the commands and of the study's keys into their pages, from the source.

Run `python docs/generate.py` after changing a command's help or a key's docstring. The pages are
kept in the repository so that they can be read there, and a test fails while one is out of date.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args

import typer
from sphinx.pycode import ModuleAnalyzer

from crs_service.cli import app
from crs_service.readers.study_files import StudyFile
from crs_service.study.changes import FIXED_KEYS
from crs_service.study.study import LOCAL_KEYS, Study
from crs_service.study.treatments import Treatment
from crs_service.study.validation import Section

_START = "<!-- From here to the end mark, docs/generate.py writes this page from the source. -->\n"
_END = "<!-- End of what is generated. -->\n"
_SHARED_FROM = 4
"""An option that so many commands have is described once."""


def commands() -> Iterator[str]:
    """A table of the commands, the options that they share, and a section for each."""
    group: Any = typer.main.get_command(app)
    shown = {name: command for name, command in group.commands.items() if not command.hidden}
    yield _table(
        ["Command", "Does"],
        ([f"[`crs {name}`](#crs-{name})", _text(shown[name].short_help)] for name in shown),
    )
    rows = {name: [_parameter(part) for part in shown[name].params] for name in shown}
    uses = Counter(row for name in shown for row in rows[name] if row[0].startswith("`-"))
    shared = [row for row, count in uses.items() if count >= _SHARED_FROM]
    yield "## Shared options"
    yield _table(["Option", "Meaning"], shared)
    for name, command in shown.items():
        yield f"## crs {name}"
        yield from (_text(paragraph) for paragraph in command.help.split("\n\n"))
        if own := [row for row in rows[name] if row not in shared]:
            yield _table(["Takes", "Meaning"], own)
        if others := [f"`{row[0].strip('`').split()[0]}`" for row in rows[name] if row in shared]:
            yield f"[Shared options](#shared-options): {', '.join(others)}."


def _parameter(parameter: Any) -> tuple[str, str]:
    """How it is typed, and what it means."""
    default, words = parameter.default, [parameter.help]
    if parameter.param_type_name == "argument":
        typed = [parameter.metavar or parameter.name.upper()]
    else:
        typed = [", ".join(sorted(parameter.opts, key=len))]
        typed += [] if parameter.is_flag else [parameter.metavar or parameter.name.upper()]
    kind = parameter.type_descriptor.annotation
    for choices in kind, *get_args(kind):
        if isinstance(choices, type) and issubclass(choices, Enum):
            words.append(f"One of {', '.join(f'`{choice.value}`' for choice in choices)}.")
    if parameter.required:
        words.append("Required.")
    elif default is not None and default is not False:
        words.append(f"Default: `{getattr(default, 'value', default)}`.")
    return f"`{' '.join(typed)}`", _text(" ".join(words))


def _text(help_text: str) -> str:
    """Help that was written for a terminal, as Markdown."""
    text = re.sub(r"\[default: (.*?)\]", r"Default: \1.", " ".join(help_text.split()))
    return re.sub(r"(?<![\w`-])--[a-z][a-z-]*(?![\w`-])", r"`\g<0>`", text)


def study_keys() -> Iterator[str]:
    """A table of every key that a study file may have."""
    local = [[f"`{key}`", "", _docstring(StudyFile, key), "yes"] for key in LOCAL_KEYS]
    yield _table(["Key", "Default", "Meaning", "Can change"], [*local, *_keys(Study)])


def _keys(section: type[Section], prefix: str = "") -> Iterator[list[str]]:
    for name, field in section.model_fields.items():
        key, default = prefix + name, field.default
        meaning = _docstring(section, name) or field.description
        if not meaning:
            raise ValueError(f"{section.__name__}.{name} has no docstring")
        shown = f"`{json.dumps(default)}`" if isinstance(default, str | int | float) else ""
        required = field.is_required() and key != "name"  # a file's own name stands in
        sentence = meaning[0].upper() + meaning[1:].removesuffix(".") + "."
        changes = "no" if key in FIXED_KEYS else "yes"
        yield [f"`{key}`", "required" if required else shown, sentence, changes]
        for kind in field.annotation, *get_args(field.annotation):
            if isinstance(kind, type) and issubclass(kind, Section) and kind is not Treatment:
                yield from _keys(kind, f"{key}.")


def _docstring(owner: type, attribute: str) -> str:
    found = ModuleAnalyzer.for_module(owner.__module__).find_attr_docs()
    return " ".join(" ".join(found.get((owner.__name__, attribute), [])).split())


def _table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows)]
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(header) + "|", *rest])


PAGES: dict[Path, Callable[[], Iterator[str]]] = {
    Path(__file__).parent / "reference/commands.md": commands,
    Path(__file__).parent / "reference/study-file.md": study_keys,
}


def up_to_date(page: Path) -> str:
    """The page's text, with its generated part written anew."""
    before, rest = page.read_text(encoding="utf-8").split(_START)
    blocks = "".join(f"{block}\n\n" for block in PAGES[page]())
    return f"{before}{_START}\n{blocks}{_END}{rest.split(_END)[1]}"


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(up_to_date(page), encoding="utf-8", newline="\n")
