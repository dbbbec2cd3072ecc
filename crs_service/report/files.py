"""Checks the name of a report's file, and writes a file whole or not at all."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from crs_service.errors import InputError
from crs_service.system import once_closed

_FIGURES = ".svg", ".png", ".pdf"


def is_page(path: Path) -> bool:
    return path.suffix.lower() not in _FIGURES


def check_name(path: Path) -> None:
    """Refuse a name that promises another format. Call it before any work that could be lost."""
    if path.suffix.lower() not in (".html", ".htm", *_FIGURES):
        raise InputError(f"{path}: a report's name ends in .html, .svg, .png or .pdf")


def check_report_path(path: Path | None) -> None:
    """Refuse a place where no report could be written, before the hours of a run."""
    if path is not None:
        check_name(path)
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(f"the report {path} must name a file in a folder that exists")


def check_figure_name(path: Path) -> None:
    if is_page(path):
        raise InputError(f"{path}: a figure's name ends in .svg, .png or .pdf")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """What stood at `path` stays until the new file is complete."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        try:
            once_closed(partial(draft.replace, target))
        except PermissionError:
            raise InputError(
                f"{path} cannot be replaced: it is read-only, or open in a program such as Excel. "
                f"The new one is {draft.rename(_free_name(target))}"
            ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()


def _free_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem} ({number})") for number in itertools.count(2))
    return next(other for other in others if not other.exists())
