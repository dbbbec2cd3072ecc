"""The default strategy."""

import importlib
from typing import Any

from crs_service.plugin import Options, Strategy, View
from crs_strategies.auto_rules.without_model import AutoWithoutModel


def _rule(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"crs_strategies.auto_rules.{module}"), name)
    except ModuleNotFoundError:
        return AutoWithoutModel


class Auto(Strategy):
    """The default: spends where a replication does most for the map, with nothing to tune."""

    name = "auto"

    def __new__(cls, view: View, options: Options) -> Strategy:  # type: ignore[misc]
        """The rule that suits the study. A session builds it anew if the stop or model changes."""
        if view.stop:
            return _rule("to_stop", "AutoToStop")(view, options)
        if view.model:
            return _rule("with_model", "AutoWithModel")(view, options)
        return AutoWithoutModel(view, options)
