"""The built-in strategies, one a file."""

from crs_service.plugin import Strategy, hookimpl


@hookimpl
def crs_strategies() -> list[type[Strategy]]:
    return []
