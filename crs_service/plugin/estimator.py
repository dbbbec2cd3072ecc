"""The interface that every estimator implements."""

from collections.abc import Sequence
from typing import ClassVar

from crs_service.estimators.estimates import Estimates
from crs_service.plugin.view import View
from crs_service.study.contexts import Context


class BaseEstimator:
    """Turns a session's runs into means with their uncertainty, from which the map is made. Only
    `name` and `estimate` are required, and the docstring's first line is shown to users.

    It estimates one number. Where a study has a cost and an effect, or scenarios, one object gets
    the view of the first scenario, and others get views of further weighted sums of the outputs.
    Every scenario and table then follows from those. An object is never called from two
    threads at once. What it gives must follow from the view alone: nothing of it is saved, it may
    be asked at any time or not at all, and it must not draw from `view.rng`.
    """

    name: ClassVar[str]
    is_scale_free: ClassVar[bool] = False
    """Whether it assumes nothing of the objective's units or meaning. It is then given the effect
    in place of the first scenario, so that no estimate depends on the study's thresholds."""

    def __init__(self, view: View) -> None:
        """Raise InputError, with the reason, to refuse a study. Do not refuse data here."""
        self.view = view

    def estimate(self) -> Estimates | None:
        """The estimates from the data as they stand, contexts by treatments, in the view's units.

        Return None while the data are too few, and each pair's own mean stands in. It does so too,
        with a warning in the result, if this raises or gives arrays of the wrong shape.
        """
        raise NotImplementedError

    def predict(self, contexts: Sequence[Context]) -> Estimates | None:
        """The estimates at new contexts, a row each. None if the estimator cannot give them.

        Each context has all the study's variables, and only labels that the study has.
        """
        return None
