"""`crs sessions` and `crs strategies`."""

import json
import sys
import textwrap

from crs_service.cli.options import (
    DEFAULT_STATE,
    Json,
    Plugins,
    Server,
    State,
    load_plugins,
    open_client,
    print_json,
)


def sessions(
    state: State = None, server: Server = None, as_json: Json = False, plugins: Plugins = None
) -> None:
    """List the sessions, with how far each has come."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from crs_service.layout.words import message, plain

    with open_client(state, server, plugins) as client:
        found = client.sessions()
    if as_json:
        print_json(found)
        return
    if not found:
        print(
            f"There are no sessions {f'at {server}' if server else f'in {state or DEFAULT_STATE}'}."
        )
        return
    table = Table(box=None, pad_edge=False)
    for heading in ("session", "state", "strategy"):
        table.add_column(heading, overflow="fold")
    for heading in ("replications", "budget", "out", "failed"):
        table.add_column(heading, justify="right", no_wrap=True)
    for status in found:
        labels = status["name"], status["state"], status["strategy"]
        counts = status["replications"], status["budget"], status["outstanding"], status["failed"]
        numbers = [] if status["state"] == "unavailable" else [f"{n:,}" for n in counts]
        table.add_row(*(Text(plain(label)) for label in labels), *numbers)
    Console().print(table)
    for status in found:
        if status["state"] in ("paused", "unavailable"):
            print(message(f"{status['name']} is {status['state']}: {status['reason']}"))


def strategies(server: Server = None, as_json: Json = False, plugins: Plugins = None) -> None:
    """List the strategies that plugins offer, with their options."""
    from crs_service.layout.words import plain

    with open_client(None, server, plugins) as client:
        found = client.strategies()
    for fault in () if server else load_plugins(plugins).faults:
        print(f"Warning: {plain(fault)}", file=sys.stderr)
    if as_json:
        print_json(found)
        return
    blocks = []
    for strategy in found:
        lines = [f"{strategy['name']} ({strategy['package']})", f"  {strategy['summary']}"]
        for option in strategy["options"]:
            default = "" if option["default"] is None else f" = {json.dumps(option['default'])}"
            lines.append(
                f"  - {option['name']}{default} ({option['type']}): {option['description']}"
            )
        wrapped = (textwrap.fill(plain(line), 100, subsequent_indent="    ") for line in lines)
        blocks.append("\n".join(wrapped))
    print("\n\n".join(blocks))
