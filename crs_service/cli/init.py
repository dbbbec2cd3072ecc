"""`crs init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from crs_service import shell
from crs_service.errors import ConflictError

_STARTERS = Path(__file__).with_name("starters")


class Language(StrEnum):
    PYTHON = "python"
    R = "r"
    JULIA = "julia"


_MODELS = {Language.PYTHON: "model.py", Language.R: "model.R", Language.JULIA: "model.jl"}


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write them.", show_default=False)
    ] = Path(),
    language: Annotated[
        Language, typer.Option(case_sensitive=False, help="The simulator's language.")
    ] = Language.PYTHON,
) -> None:
    """Write a starter study and simulator. Nothing is overwritten."""
    study, model = folder / "study.toml", folder / _MODELS[language]
    for path in (study, model):
        if path.exists() or path.is_symlink():
            raise ConflictError(
                f"{path} exists already, so nothing was written: try `crs init DIR`"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path in (study, model):
        text = (_STARTERS / path.name).read_text(encoding="utf-8")
        with path.open("x", encoding="utf-8") as file:
            file.write(text.replace('model.py:simulate"', f'{model.name}:simulate"'.ljust(18)))
    print(f"Wrote {study} and {model}. Run them with:\n  {shell.command('crs', 'run', study)}")
