"""What a strategy may see of its session."""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, read_only
from crs_service.estimators.estimates import Estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.linear import LinearModel
from crs_service.observations.measures import Series
from crs_service.observations.summaries import Moments, Summaries
from crs_service.study.contexts import Contexts
from crs_service.study.stop import Stop
from crs_service.study.study import Study
from crs_service.study.treatments import Treatment


class View:
    """A live, read-only picture of a session. The smallest mean is always best: where the study
    maximises, every output has had its sign turned.
    """

    def __init__(
        self,
        study: Study,
        summaries: Summaries,
        model: LinearModel | None,
        rng: np.random.Generator,
        trusts_model: bool,
        estimate: Callable[[Estimator, Series, bool], Estimates],
    ) -> None:
        self._summaries, self._estimate = summaries, estimate
        self._change_log = read_only(summaries.change_log)
        self.n_contexts: int = len(study.contexts)
        """How many contexts the study has. Scenarios add none."""
        self.n_treatments: int = len(study.treatments)
        """How many treatments the study has."""
        self.contexts: Contexts = study.contexts
        """The contexts' variables: their `names`, `column(name)`, and each context by index."""
        self.treatments: tuple[Treatment, ...] = tuple(study.treatments)
        """Each one's `name` and `parameters`."""
        self.runs_a_call: int = summaries.design.answer_shape[0]
        """The replications that one call of the simulator makes: 1, or one for each treatment."""
        self.budget: int = study.budget * self.runs_a_call
        """The replications that the session may spend, counting each treatment of a call."""
        self.sign: float = study.sign
        """What an objective was multiplied by: -1 where the study maximises, and else 1."""
        self.deterministic: bool = study.deterministic
        """Whether the study says that the simulator has no noise."""
        self.weights: Floats = study.shares
        """How common each context is, of shape (contexts,). They add up to 1."""
        self.stop: Stop | None = study.stop if study.stop and study.stop.tolerance else None
        """The study's `tolerance` and `confidence`, if it has a stop."""
        self.common_random_numbers: bool = study.common_random_numbers
        """Whether the n-th replications of a context's treatments share a seed."""
        self.model: LinearModel | None = model
        """The study's linear model, if it has one."""
        self.trusts_model: bool = trusts_model
        """Whether the user has vouched for the model, so that a certificate may rest on it."""
        self.estimator: str = study.estimator
        """The study's `estimator`: a name, or "auto" where it is left to the strategy."""
        self.rng: np.random.Generator = rng
        """The only source of randomness that a strategy may use. The session saves its state."""
        contexts = read_only(summaries.pairs[: self.n_contexts])
        self.count: Ints = contexts["count"]
        """Observations so far, contexts by treatments."""
        self.pending: Ints = contexts["pending"]
        """Replications that are chosen and not yet answered, contexts by treatments."""
        self.excluded: Bools = read_only(contexts["excluded"] > 0)
        """The pairs that the study rules out, contexts by treatments. They are never run."""

        first, *others = summaries.measures.scenarios
        self._show(first, summaries.moments_of(first), 0)
        views = [self.showing(series, scenario=at) for at, series in enumerate(others, 1)]
        outputs = {name: self.showing(own) for name, own in summaries.measures.outputs.items()}
        self.scenarios: list[View] = [self, *views]
        """A view of the same runs for each scenario's objective. This view is the first."""
        self.outputs: dict[str, View] = outputs
        """A view of the same runs for each named output, whose sign is left as it is."""

    def showing(self, series: Series, tables: Moments | None = None, scenario: int = 0) -> Self:
        """A view of another series over the same runs. It is for the session's own use.

        :meta private:
        """
        view = copy(self)
        if tables is None and series.layer is not None:
            tables = self._summaries.moments_of(series)
        view._show(series, tables, scenario)
        view.scenarios, view.outputs = [view], {}
        return view

    def _show(self, series: Series, tables: Moments | None, scenario: int) -> None:
        """Without `tables`, the scenario's are worked out when somebody asks for them."""
        self._series, self._scenario = series, scenario
        self._tables = tables and Moments(*map(read_only, tables))

    def _projected(self, part: int) -> Records:
        return read_only(self._summaries.of_scenarios(part, self._scenario, self._scenario + 1)[0])

    @property
    def pairs(self) -> Records:
        """The records behind `count`, `pending` and `mean`, rows by treatments, for compiled code.

        Its rows are the contexts, and then any design contexts that are not among them.
        """
        return self._tables.pairs if self._tables else self._projected(0)

    @property
    def differences(self) -> Records:
        """With common random numbers, `[row, a, b]` has the `count`, `mean` and `m2` of a's
        output less b's on the seeds that both have run. Without them it has no rows."""
        return self._tables.differences if self._tables else self._projected(1)

    @property
    def mean(self) -> Floats:
        """Sample means, contexts by treatments. 0 where there is no observation."""
        return self.pairs["mean"][: self.n_contexts]

    @property
    def scenario_pairs(self) -> Records:
        """`pairs` for every scenario, along a first axis."""
        return read_only(
            self._summaries.of_scenarios(0, 0, len(self._summaries.measures.scenarios))
        )

    @property
    def scenario_differences(self) -> Records:
        """`differences` for every scenario, along a first axis."""
        return read_only(
            self._summaries.of_scenarios(1, 0, len(self._summaries.measures.scenarios))
        )

    def estimate(
        self, preferred: Estimator = Estimator.SAMPLE_MEANS, gaps_only: bool = False
    ) -> Estimates:
        """The very estimates that the result would give now.

        Args:
            preferred: What the strategy's `estimator()` returns. A study that names its estimator
                overrules it.
            gaps_only: Whether you use only the differences within a context, and
                `variances_of_gaps()`. In a study with several outputs that may save a fit.

        Returns:
            Means and their uncertainty, contexts by treatments. Do not change the arrays.
        """
        return self._estimate(preferred, self._series, gaps_only)

    @property
    def variance(self) -> Floats:
        """Sample variances, contexts by treatments. NaN below two observations."""
        squares = self.pairs["m2"][: self.n_contexts]
        return squares / np.where(self.count > 1, self.count - 1, np.nan)

    @property
    def changed(self) -> Ints:
        """Rows that may have changed since `choose` last ran: all of them the first time.

        It is a hint for keeping caches fresh. A strategy must choose the same if it is told of
        more rows than changed, as it is after a resume.
        """
        return self._change_log[1 : 1 + self._change_log.item(0)]

    @property
    def spent(self) -> int:
        """The part of the budget that is answered."""
        return self._summaries.spent * self.runs_a_call

    @property
    def outstanding(self) -> int:
        """The part of the budget that is pending."""
        return self._summaries.outstanding * self.runs_a_call
