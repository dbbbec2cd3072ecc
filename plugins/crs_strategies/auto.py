"""The default strategy."""

from crs_service.plugin import Options, Strategy, View
from crs_strategies.auto_rules.to_stop import AutoToStop
from crs_strategies.auto_rules.with_model import AutoWithModel
from crs_strategies.auto_rules.without_model import AutoWithoutModel


class Auto(Strategy):
    """The default: spends where a replication does most for the map, with nothing to tune."""

    name = "auto"

    def __new__(cls, view: View, options: Options) -> Strategy:  # type: ignore[misc]
        """The rule that suits the study. A session builds it anew if the stop or model changes."""
        if view.stop:
            return AutoToStop(view, options)
        return AutoWithModel(view, options) if view.model else AutoWithoutModel(view, options)
