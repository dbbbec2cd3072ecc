"""The built-in strategies."""

import importlib
import pkgutil
import sys

from crs_service.plugin import Strategy, hookimpl


@hookimpl
def crs_strategies() -> list[type[Strategy]]:
    found = {}
    for module in pkgutil.iter_modules(__path__, __name__ + "."):
        try:
            members = vars(importlib.import_module(module.name)).values()
        except Exception as error:
            print(f"skipped {module.name}: {error!r}", file=sys.stderr)
            continue
        for member in members:
            if isinstance(member, type) and issubclass(member, Strategy) and "name" in vars(member):
                found[member.name] = member
    return list(found.values())
