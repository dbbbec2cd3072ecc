"""The ways in which a result's means can be estimated."""

from enum import Enum


class Estimator(Enum):
    """How a strategy wants its data read. Each stands for a built-in estimator."""

    SAMPLE_MEANS = "sample means"
    """Each pair's own mean."""
    LEAST_SQUARES = "least squares"
    """Unweighted least squares on the means of the design pairs, as in the paper."""
    WEIGHTED_LEAST_SQUARES = "weighted least squares"
    """Least squares on every simulated context, each weighted by the precision of its mean."""
    BLENDED = "blended"
    """Weighted least squares while the model fits. Where the data show that it does not, each
    pair's own mean counts for more the larger the misfit, so the estimates converge regardless."""
    POOLED = "pooled"
    """Learns across contexts, with no model to write."""

    @property
    def plugin_name(self) -> str:
        """Its name as a study's `estimator`, and in a result."""
        return self.value.replace(" ", "-")

    @classmethod
    def fitting(cls, name: str) -> "Estimator":
        """How the estimator of this name fits a model or, if it fits none, how `auto` would."""
        return next((e for e in cls if e.needs_model and e.plugin_name == name), cls.BLENDED)

    @classmethod
    def predicting(cls, name: str, has_model: bool) -> tuple[str, bool]:
        """The estimator that predicts for the one of this name, and whether it fits the model.

        Each pair's own mean says nothing of a new context, so another stands in for it.
        """
        if name == cls.SAMPLE_MEANS.plugin_name:
            name = (cls.BLENDED if has_model else cls.POOLED).plugin_name
        return name, has_model and cls.fitting(name).plugin_name == name

    @property
    def needs_model(self) -> bool:
        """Whether it fits the study's `[model]`."""
        return self not in (Estimator.SAMPLE_MEANS, Estimator.POOLED)

    @property
    def certifies_by_model(self) -> bool:
        """Whether a strategy that asks for it may reach a stop by sampling the design alone."""
        return self in (Estimator.LEAST_SQUARES, Estimator.BLENDED)
