"""A result in the terminal. Everything goes through `Text`, so no label is read as markup."""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from rich import box
from rich.console import Console, JustifyMethod, RenderableType
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from crs_client.types import ContextResult, CostEffectiveness, IncrementalTable, Result
from crs_service.layout import incremental, summary, words
from crs_service.layout.decision_map import DecisionMap
from crs_service.layout.map_table import MapTable, deciding, matching, read_table
from crs_service.layout.palette import GRADES
from crs_service.layout.rule import leaves, what_it_loses
from crs_service.report.terminal_map import is_compact, map_lines

# These sizes were chosen by eye, so that a result fits about one screen.
_LISTED_IN_FULL = 12
_LEAST_SURE = 5
# A narrower terminal gets an incremental table's standard errors on lines of their own.
_AMPLE_WIDTH = 130
_IN_ASCII = str.maketrans({"±": "+-", "·": ".", "→": "->", "…": "~", "–": "-", "≤": "<="})


def print_result(result: Result, console: Console) -> None:
    """Print the decision map, how sure it is, and what the reader should know."""
    _print(_parts(result, console.width), console)


def print_contexts(result: Result, where: Mapping[str, Any], console: Console) -> None:
    """Print all that is known of the contexts that have these values."""
    table = read_table(result)
    chosen = [result["contexts"][index] for index in matching(table.contexts, where)]
    parts: list[RenderableType] = [*_heading(result)]
    for row in chosen:
        parts += [_title(words.describe(row["context"])), _verdict(row), _treatments(row)]
    if analysis := result.get("cost_effectiveness"):
        tables = analysis["contexts"]
        absent = incremental.threshold_variables(analysis, table.contexts[0])
        where = {name: value for name, value in where.items() if name not in absent}
        for index in matching([each["context"] for each in tables], where):
            title = f"Cost-effectiveness at {words.describe(tables[index]['context'])}"
            parts += _incremental(analysis, tables[index], title, console.width)
        parts += [Text(caveat, "dim") for caveat in incremental.caveats(result)]
    _print([*parts, *_cautions(result, table)], console)


def result_text(result: Result, width: int = 100) -> str:
    """What `print_result` prints, as plain text."""
    console = Console(file=io.StringIO(), width=width, color_system=None, force_jupyter=False)
    with console.capture() as captured:
        print_result(result, console)
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def print_rule(rule: Mapping[str, Any], console: Console) -> None:
    """Print a rule's sentences, whom each covers, and what the rule loses."""
    table = _ruled()
    table.add_column("rule", overflow="fold")
    for heading in ("population", "loss"):
        table.add_column(heading, justify="right", no_wrap=True)
    for sentence, (_, leaf) in zip(rule["sentences"], leaves(rule["rule"]), strict=True):
        text = Text(sentence)
        text.stylize("bold", -len(words.plain(leaf["treatment"])) - 1, -1)
        table.add_row(text, words.share(leaf["share"]), words.amount(leaf["loss"], 2))
    title = f"{words.plain(rule['session'])}: the best rule of depth {rule['depth']}"
    cautions = [Text(warning, "yellow") for warning in rule["warnings"]]
    lost = Text(" ".join(what_it_loses(rule)))
    _print([Text(title, "bold"), Text(), table, Text(), lost, *cautions], console)


def _print(parts: Iterable[RenderableType], console: Console) -> None:
    for part in parts:
        console.print(Segments(_encodable(console.render(part), console.encoding)))


def _encodable(segments: Iterable[Segment], encoding: str) -> Iterator[Segment]:
    """Output that is not Unicode, such as a redirection on Windows, must not lose the result."""
    for text, style, _ in segments:
        if not encoding.startswith("utf"):
            text = text.translate(_IN_ASCII).encode(encoding, "backslashreplace").decode(encoding)
        yield Segment(text, style)


def _parts(result: Result, width: int) -> Iterator[RenderableType]:
    table = read_table(result)
    yield from _heading(result)
    yield from _headlines(result)
    yield from _choices(result, table, width)
    if analysis := result.get("cost_effectiveness"):
        yield from _cost_effectiveness(result, analysis, width)
    yield from _cautions(result, table)


def _heading(result: Result) -> Iterator[Text]:
    state = ": ".join(filter(None, (result["state"], words.message(result["reason"], 500))))
    yield Text.assemble((words.plain(result["session"]), "bold"), f" ({state})")
    yield Text(words.progress(result), "dim")


def _headlines(result: Result) -> Iterator[RenderableType]:
    if headlines := summary.headlines(result):
        table = Table.grid(padding=(0, 2))
        table.add_column(justify="right", no_wrap=True)
        table.add_column(overflow="fold")
        for value, meaning in headlines:
            table.add_row(Text(f"  {value}", "bold"), Text(meaning))
        yield from (Text(), table, Text(summary.units(result), "dim"))
    yield Text(f"\n{summary.pcs_title(result)}")
    for measure in words.MEASURES:
        value = words.percent(measure.of(result["pcs"]))
        yield Text.assemble(f"  {measure.symbol} ", (f"{value:>6}", "bold"), f"  {measure.meaning}")
    yield Text(summary.caveat(result), "dim" if result["reliable"] else "bold red")
    for scenarios in summary.scenario_table(result):
        yield from (Text(), _columns(scenarios))


def _choices(result: Result, table: MapTable, width: int) -> Iterator[RenderableType]:
    decisions, step = DecisionMap(table), words.scenario_count(result)
    title = f"Best treatment by context ({words.goal(result)})"
    if len(decisions) <= _LISTED_IN_FULL:
        yield from (_title(title), _table(result, decisions))
        return
    if step == 1 or is_compact(decisions, width):
        yield from (_title(title), *map_lines(decisions, width))
    else:
        first = words.first_scenario(result)
        rows = table.take(np.arange(0, len(table), step), without=first)
        yield _title(f"{title}, at {words.describe(first)}")
        yield from map_lines(DecisionMap(rows), width)
        yield Text("--set NAME=VALUE shows another scenario, and `crs report` all of them.", "dim")
    if order := [index for index in decisions.by_doubt() if decisions.grades[index]]:
        yield _title(f"Least sure, of {words.count(len(order), decisions.noun)} under 95%")
        yield _doubts([result["contexts"][index] for index in order[:_LEAST_SURE]])


def _cost_effectiveness(
    result: Result, analysis: CostEffectiveness, width: int
) -> Iterator[RenderableType]:
    tables, populations = analysis["contexts"], analysis["population"]
    for table in populations[:_LEAST_SURE]:
        yield from _incremental(analysis, table, incremental.population_title(table), width)
    if len(tables) > len(populations):
        yield Text(incremental.population_note(analysis), "dim")
    if len(populations) < len(tables) <= _LISTED_IN_FULL:
        head = ["Context", f"Best as {incremental.threshold_name(analysis)} rises"]
        lines = [[words.describe(table["context"]), incremental.choices(table)] for table in tables]
        yield from (Text(), _columns(words.Table(head=head, rows=lines)))
    if len(tables) > min(len(populations), _LEAST_SURE):
        yield Text("`crs result SESSION NAME=VALUE…` gives a context's own table.", "dim")
    yield from (Text(caveat, "dim") for caveat in incremental.caveats(result))


def _incremental(
    analysis: CostEffectiveness, table: IncrementalTable, title: str, width: int
) -> list[RenderableType]:
    shown = incremental.table_of(analysis, table)
    if width < _AMPLE_WIDTH:
        shown["head"][3:5] = "Incr. cost", "Incr. effect"
        for line in shown["head"], *shown["rows"]:
            line[1:5] = (cell.replace(" ", "\n", 1) for cell in line[1:5])
    rising = f"Best as {incremental.threshold_name(analysis)} rises: {incremental.choices(table)}."
    return [_title(title), _columns(shown), Text(rising)]


def _cautions(result: Result, table: MapTable) -> Iterator[RenderableType]:
    if grounds := summary.grounds(result, table):
        yield Text("\n" + "\n".join(grounds), "dim")
    if certificate := words.certificate(result):
        yield Text(f"\n{certificate}", "bold green" if result["certified"] else "yellow")
    if result["certified"] and (assumed := summary.assumptions(result)):
        more = " `crs report` lists all that it assumes." * (len(assumed) > 2)
        yield Text(" ".join(assumed[:2]) + more)
    for warning in result["warnings"]:
        yield Text.assemble(("\nWarning: ", "bold yellow"), words.plain(warning))
    for failure in result["failures"][-3:]:
        pair = f"{words.plain(failure['treatment'])} at {words.describe(failure['context'])}"
        message = words.message(failure["message"], 200)
        yield Text.assemble(("Failed: ", "bold red"), f"{pair}, seed {failure['seed']}: {message}")


def _title(text: str) -> Text:
    return Text(f"\n{text}", "bold")


def _ruled() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, header_style="dim")


def _columns(source: words.Table) -> Table:
    table, is_few = _ruled(), len(source["head"]) <= 6
    for column, heading in enumerate(source["head"]):
        is_numeric = column in source.get("numeric", ())
        justify: JustifyMethod = "right" if is_numeric else "left"
        table.add_column(
            Text(heading), justify=justify, overflow="fold", no_wrap=is_numeric and is_few
        )
    for row in source["rows"]:
        table.add_row(*map(Text, row))
    return table


def _verdict(row: ContextResult) -> Text:
    if row["best"] is None:
        return Text("There are no data to choose by yet.")
    confidence = words.percent(row["confidence"])
    best = words.plain(row["best"]), "bold"
    return Text.assemble(best, f" is the best with an estimated probability of {confidence}.")


def _treatments(row: ContextResult) -> Table:
    outputs = list(row["treatments"][0].get("outputs", ()))
    lines = [
        [
            words.plain(pair["name"], 60),
            "excluded" if pair.get("excluded") else f"{pair['count']:,}",
            words.estimate(*deciding(pair)),
            ""
            if pair["name"] == row["best"]
            else words.estimate(pair["gap"], pair["gap_standard_error"]),
            *(
                words.estimate(o["mean"], o["standard_error"])
                for o in pair.get("outputs", {}).values()
            ),
        ]
        for pair in row["treatments"]
    ]
    head = ["Treatment", "Runs", "Mean ± s.e.", "Behind by", *map(words.plain, outputs)]
    return _columns(words.Table(head=head, rows=lines, numeric=list(range(1, len(head)))))


def _table(result: Result, decisions: DecisionMap) -> Table:
    table = _ruled()
    names = [variable.name for variable in decisions.variables]
    apart = len(names) <= 2
    for heading in [*names, "best"] if apart else [", ".join(names), "best"]:
        table.add_column(Text(words.plain(heading, 60)), overflow="fold")
    for heading in ("confidence", "mean ± s.e."):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("runner-up", overflow="fold")
    for index, (row, best) in enumerate(zip(result["contexts"], decisions.best, strict=True)):
        values = [words.plain(v.labels[v.codes[index]], 40) for v in decisions.variables]
        cells = [Text(value) for value in (values if apart else [", ".join(values)])]
        if best < 0:
            table.add_row(*cells, Text("no data yet", "dim"))
            continue
        look, pair = decisions.looks[best], row["treatments"][best]
        table.add_row(
            *cells,
            Text(words.plain(look.name, 40), "bold"),
            Text(f"{words.percent(row['confidence'])} {GRADES[decisions.grades[index]].mark:2}"),
            Text(words.estimate(*deciding(pair))),
            Text(words.runner_up(row)),
        )
    return table


def _doubts(rows: list[ContextResult]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(justify="right", min_width=7)
    table.add_column(overflow="fold")
    for row in rows:
        best = words.plain(row["best"] or "", 40)
        contest = Text.assemble((best, "bold"), f" leads {words.runner_up(row)}")
        table.add_row(words.percent(row["confidence"]), contest)
        table.add_row("", Text(words.plain(words.describe(row["context"]), 300), "dim"))
    return table
