"""Benchmark functions and case studies."""

from crs_service.plugin import Problem, hookimpl


@hookimpl
def crs_problems() -> list[type[Problem]]:
    return []
