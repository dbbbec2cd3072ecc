"""A result as a notebook shows it: plain HTML, since notebooks strip scripts and style sheets."""

import base64
from collections.abc import Iterator
from html import escape

from crs_client.types import Result
from crs_service.layout import incremental, summary, words
from crs_service.layout.figures import drawing_of
from crs_service.layout.map_table import read_table

# By eye, more incremental tables than this make a cell's output too long.
_MOST_TABLES = 3


def result_html(result: Result) -> str:
    """The headlines, the map, the population's incremental table and every caution."""
    return f"<div>{''.join(_parts(result))}</div>"


def _parts(result: Result) -> Iterator[str]:
    from crs_service.report.figure import figure_of, screen_image  # slow to import

    state = ": ".join(filter(None, (result["state"], words.message(result["reason"], 500))))
    yield _strong(words.plain(result["session"]), f"({state}) · {words.progress(result)}")
    if headlines := summary.headlines(result):
        yield from (_strong(*headline) for headline in headlines)
        yield _note(summary.units(result))
    measures = (f"{words.percent(m.of(result['pcs']))} {m.meaning}" for m in words.MEASURES)
    yield _note(f"{summary.pcs_title(result)}: {'; '.join(measures)}. {summary.caveat(result)}")
    yield from map(_table, summary.scenario_table(result))
    if certificate := words.certificate(result):
        yield _strong(certificate, " ".join(summary.assumptions(result)[:2]) * result["certified"])
    yield from (_strong("Warning.", words.plain(warning)) for warning in result["warnings"])
    image, width = screen_image(figure_of(drawing_of(result)))
    source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
    names = ", ".join(words.plain(pair["name"]) for pair in result["contexts"][0]["treatments"])
    yield f'<img src="{source}" width="{width}" alt="The best of {escape(names)}, by context"/>'
    if analysis := result.get("cost_effectiveness"):
        for table in analysis["population"][:_MOST_TABLES]:
            yield _strong(incremental.population_title(table), "")
            yield _table(incremental.table_of(analysis, table))
        yield _note(" ".join([incremental.population_note(analysis), *incremental.caveats(result)]))
    yield from map(_note, summary.grounds(result, read_table(result)))


def _strong(opening: str, rest: str) -> str:
    return f"<p><strong>{_text(opening)}</strong> {_text(rest)}</p>"


def _note(text: str) -> str:
    return f"<p><small>{_text(text)}</small></p>"


def _table(table: words.Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ("right" if n in table["numeric"] else "left" for n in range(len(cells)))
        opened = (f'<{tag} style="text-align: {side}">' for side in sides)
        return "".join(f"{o}{_text(cell)}</{tag}>" for o, cell in zip(opened, cells, strict=True))

    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in table["rows"])
    return f"<table><thead><tr>{row(table['head'], 'th')}</tr></thead><tbody>{body}</tbody></table>"


def _text(text: str) -> str:
    """A notebook would typeset what lies between two dollar signs of one element."""
    return escape(text).replace("$", "<span>$</span>")
