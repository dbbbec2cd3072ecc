"""The default strategy."""

from crs_service.plugin import Estimator, Options, Strategy, View
from crs_strategies.auto_rules.scenarios import AutoOverScenarios
from crs_strategies.auto_rules.to_stop import AutoToStop
from crs_strategies.auto_rules.with_model import AutoWithModel
from crs_strategies.auto_rules.with_pooling import AutoWithPooling, should_pool
from crs_strategies.auto_rules.without_model import AutoWithoutModel

_MODEL_FITS = {estimator.plugin_name for estimator in Estimator if estimator.needs_model}


class Auto(Strategy):
    """The default: spends where a replication does most for the map, with nothing to tune."""

    name = "auto"
    sees_exclusions = True
    finishes_stop = True

    def __new__(cls, view: View, options: Options) -> Strategy:  # type: ignore[misc]
        """The rule that suits the study. A session builds it anew when the study changes."""
        if view.stop:
            return AutoToStop(view, options)
        estimator = view.estimator
        if view.model and (estimator == "auto" or estimator in _MODEL_FITS):
            return AutoWithModel(view, options)
        if should_pool(view) if estimator == "auto" else estimator != "sample-means":
            return AutoWithPooling(view, options)
        rule = AutoWithoutModel if len(view.scenarios) == 1 else AutoOverScenarios
        return rule(view, options)
