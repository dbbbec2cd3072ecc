"""`crs plan`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crs_service.cli.options import (
    Json,
    Plugins,
    Server,
    State,
    load_plugins,
    open_client,
    print_json,
)
from crs_service.cli.specs import StopKeys, parse_spec, parse_stop, require_aim
from crs_service.errors import InputError

if TYPE_CHECKING:
    from crs_service.readers.guesses import Guesses
    from crs_service.study.study import Study

_ROWS_SHOWN = 20
_TREATMENTS_SHOWN = 4
_USUAL, _SURE = 0.95, 0.99999


class Goal(StrEnum):
    MINIMIZE = "minimize"
    MAXIMIZE = "maximize"


class Measure(StrEnum):
    ALL = "all"
    MINIMUM = "minimum"
    EXPECTED = "expected"


def plan(
    table: Annotated[
        Path | None,
        typer.Argument(
            help="Context variables and treatment, with mean and sd (or variance) for each pair, "
            "or with value for each pilot run. An export of pairs or observations will do."
        ),
    ] = None,
    goal: Annotated[Goal | None, typer.Option(help="Required with a table.")] = None,
    session: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take a session's runs as the pilot.")
    ] = None,
    problem: Annotated[
        str | None, typer.Option(metavar="NAME[:key=value,…]", help="Plan for a bundled problem.")
    ] = None,
    pcs: Annotated[
        float | None,
        typer.Option(
            metavar="P", help=f"The wanted probability of correct selection.  [default: {_USUAL}]"
        ),
    ] = None,
    measure: Annotated[
        Measure, typer.Option(help="In all contexts at once, in the hardest, or on average.")
    ] = Measure.ALL,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="A choice within this of the best is right.  [default: the session's, or 0]",
        ),
    ] = None,
    stop: StopKeys = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Share out this budget, and give its PCS."),
    ] = None,
    state: State = None,
    server: Server = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Find the budget that a study is likely to need, and its best allocation."""
    if sum(source is not None for source in (table, session, problem)) != 1:
        raise InputError("give one thing to plan from: a table, --session NAME or --problem NAME")
    if table and table.suffix.lower() == ".toml":
        raise InputError(
            "a study file has no means to plan from: give a table of guesses, or run the study "
            "on a small budget and use --session NAME"
        )
    if (table is None) != (goal is None):
        raise InputError(
            "a table needs --goal minimize or --goal maximize"
            if table
            else "--goal goes with a table: a session or a problem has its own"
        )
    if (state or server) and session is None:
        raise InputError("--state and --server go with --session")
    if pcs is not None and not 0 < pcs <= _SURE:
        raise InputError(f"--pcs must be above 0 and at most {_SURE}, and is {pcs:g}")
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance must be a number from 0 up, and is {tolerance:g}")
    stop_keys = parse_stop(stop or [], tolerance=tolerance)
    from crs_service.planning.plan import Aim, make_plan
    from crs_service.planning.stop_cost import limits_of_plan, stop_to_plan
    from crs_service.readers.guesses import read_guesses

    study, doubts = None, list[str]()
    if table:
        guesses = read_guesses(table)
    elif session is not None:
        guesses, study, doubts = _from_session(session, state, server, plugins)
    else:
        guesses, study = _from_problem(problem or "", plugins)
    direction = study.goal if study else str(goal)
    if study and study.stop and study.stop.tolerance:
        stop_keys.setdefault("tolerance", study.stop.tolerance)
    tolerance = stop_keys.pop("tolerance", 0.0)
    if not tolerance:
        require_aim(stop_keys)
    terms = stop_to_plan(study, direction, tolerance, pcs, stop_keys)
    tolerance = terms.tolerance if terms else tolerance
    aim = Aim(direction, pcs or _USUAL, str(measure), tolerance, budget, terms)
    document = make_plan(guesses, aim)
    document["warnings"][:0] = doubts
    document["warnings"] += limits_of_plan(study) if study else ()
    if as_json:
        print_json(document)
    else:
        _print_summary(document)
        _print_allocation(document["contexts"], document["budget"])


def _from_session(
    name: str, state: Path | None, server: str | None, plugins: list[Path] | None
) -> "tuple[Guesses, Study, list[str]]":
    """The last is what speaks against the session's runs."""
    from crs_service.planning.pilots import from_observations
    from crs_service.study.study import stored_study

    with open_client(state, server, plugins) as client:
        session = client.session(name)
        study = stored_study(session.study)
        checks = session.checks()
        doubts = [each.message for each in checks["findings"] + checks["doubts"] if each.withholds]
        return from_observations(study, session.observations()), study, doubts


def _from_problem(spec: str, plugins: list[Path] | None) -> "tuple[Guesses, Study]":
    import numpy as np

    from crs_service.planning.pilots import from_problem
    from crs_service.study.study import parse_study

    problem = load_plugins(plugins).build_problem(*parse_spec(spec), np.random.default_rng(0))
    study = parse_study(problem.study())
    return from_problem(problem, study), study


def _print_summary(document: dict[str, Any]) -> None:
    from crs_service.layout import words

    wanted, tolerance = document["wanted"], document["tolerance"]
    symbol = next(each.symbol for each in words.MEASURES if each.key == wanted["measure"])
    within = f", counting any choice within {tolerance:g} of the best as right" if tolerance else ""
    print(f"{document['budget']:,} replications, allocated as below, would give{within}:")
    for each in words.MEASURES:
        print(f"  {each.symbol}  {words.percent(each.of(document['pcs'])):>6}  {each.meaning}")
    if equal := document["equal_budget"]:
        print(f"Equal allocation would need {equal:,} for a {symbol} of {100 * wanted['pcs']:g}%.")
    if budget := document["stop_budget"]:
        stop = document["stop"]
        print(
            f"A [stop] with {100 * stop['confidence']:g}% confidence would need about {budget:,}."
        )
        if stop["wait"]:
            print(
                f"Whatever the means, it waits {stop['wait']:,} for events with a chance of "
                f"{stop['rarest_event']:g}. For normal outputs, give --stop rarest_event=1."
            )
    print("The plan is fixed, and trusts these means. Strategy auto adapts, and often needs fewer.")
    for warning in document["warnings"]:
        print(f"Warning: {warning}")


def _print_allocation(contexts: list[dict[str, Any]], budget: int) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from crs_service.layout import words

    def cost(row: dict[str, Any]) -> int:
        return sum(pair["count"] for pair in row["treatments"])

    table = Table(box=None, pad_edge=False)
    for heading in ("context", "best", "PCS", "replications", "share", "by treatment"):
        is_number = heading in ("PCS", "replications", "share")
        table.add_column(heading, justify="right" if is_number else "left", overflow="fold")
    for row in sorted(contexts, key=cost, reverse=True)[:_ROWS_SHOWN]:
        pairs = sorted(row["treatments"], key=lambda pair: -pair["count"])
        parts = [f"{words.plain(pair['name'], 30)}: {pair['count']:,}" for pair in pairs]
        if len(parts) > _TREATMENTS_SHOWN:
            parts[_TREATMENTS_SHOWN - 1 :] = ["…"]
        cells = words.describe(row["context"]) or "–", words.plain(row["best"], 30)
        numbers = words.percent(row["pcs"]), f"{cost(row):,}", f"{cost(row) / budget:.1%}"
        table.add_row(*map(Text, (*cells, *numbers, "; ".join(parts))))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 200)
    console.print("", table)
    if len(contexts) > _ROWS_SHOWN:
        print(f"These are the costliest {_ROWS_SHOWN} of {len(contexts):,} contexts: see --json.")
