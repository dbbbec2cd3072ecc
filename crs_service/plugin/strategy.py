"""The interface that every allocation rule implements."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, specialised
from crs_service.estimators.estimator import Estimator
from crs_service.plugin.view import View
from crs_service.study.validation import Section

Pairs: TypeAlias = Sequence[tuple[int, int]] | Ints


class Options(Section):
    """Subclass this with pydantic fields to declare the options of a strategy or a problem."""


class Strategy:
    """Chooses the pairs to simulate. Only `name` and `choose` are required, and the docstring's
    first line is shown to users.

    One object serves one session, and is never called from two threads at once. It is built when
    the session is created, opened or updated, so the view may hold data already. Then `restore`
    runs if there is a saved state, and after that the other methods in any order.

    Only `choose` and `observe` may change the object's state or draw from `view.rng`, and what
    they do must follow from the view and that state alone. A session resumes by restoring its
    last snapshot and making the later calls again. `__init__` may draw too, if `save` keeps what
    it drew.
    """

    name: ClassVar[str]
    Options: ClassVar[type[Options]] = Options
    depends_on_budget: bool = False
    """Whether its choices depend on `view.budget`. The lab then runs each budget afresh."""
    sees_exclusions: bool = False
    """Whether it keeps away from `view.excluded`. If not, a study with exclusions refuses it."""
    needs_normal_outputs: bool = False
    """Whether `certified` holds for normal outputs alone. It then stands only in a study that says
    `rarest_event = 1`. In any other, `auto` goes on from there to the session's own stop."""
    finishes_stop: ClassVar[bool] = False
    """Whether it makes all the runs that the session's stop asks for, in any study. If not, the
    first strategy that does, which is `auto`, takes over once this one has done what it can."""
    trusts_model: ClassVar[bool] = False
    """Whether to choose this strategy is to declare that the study's `[model]` is right, so that a
    certificate may rest on it."""

    def __init__(self, view: View, options: Any) -> None:
        """Set the rule up for a study.

        Args:
            view: The live picture of the session.
            options: An instance of the class's `Options`, already checked.

        Raises:
            InputError: To refuse the study, with the reason. Do not refuse data here, since a
                resumed session brings its own: use `minimum_budget`.
        """
        self.view = view
        self.options = options

    def choose(self, limit: int) -> Pairs:
        """Choose the next replications.

        Args:
            limit: The most to choose, at least 1.

        Returns:
            A (context, treatment) pair of indexes for each replication: a list, or an integer array
            of shape (n, 2). One is enough: the session counts it in `view.pending` and calls again.
            Return none to wait for what is pending. With nothing pending, that ends the session.
        """
        raise NotImplementedError

    def minimum_budget(self) -> int:
        """The replications still to be chosen before there can be a map, such as a first stage.

        A study that has fewer left is refused. This is asked at creation and at each update, and
        may raise InputError to refuse the data that are there.
        """
        return 0

    def observe(self, context: int, treatment: int, first_number: int, values: Floats) -> None:
        """See raw outputs, for a rule that needs more than moments.

        Each pair's come in the order of their replication numbers, with none left out.

        Args:
            context: The row in `view.pairs`.
            treatment: The treatment's index.
            first_number: The replication number of `values[0]`, counted from 0.
            values: The objective in the first scenario times `view.sign`, of shape (n,). NaN marks
                a failure.
        """

    def save(self) -> Any:
        """The state, as None, booleans, numbers, text, bytes, numeric arrays, lists and dicts."""
        return None

    def restore(self, state: Any) -> None:
        """Take over what `save` gave. The budget and the weights may have changed since."""

    def estimator(self) -> Estimator:
        """How the result should estimate the means, unless the study names its estimator."""
        return Estimator.SAMPLE_MEANS

    def selection(self) -> Ints | None:
        """The rule's own choices, where they may differ from the best estimates.

        Returns:
            A treatment's index for each context, of shape (contexts,), with -1 where the best
            estimate should stand. None means that everywhere.
        """
        return None

    def certified(self) -> Bools | None:
        """The verdict of a rule that has a guarantee of its own for `view.stop`.

        Returns:
            Whether each context has the guarantee, of shape (contexts,). With None, the session
            applies its own stop.
        """
        return None


class CompiledStrategy(Strategy):
    """A strategy whose rule is one compiled function, which the lab can run with no Python between
    decisions:

        rule(pairs, differences, changed, chosen, work) -> int

    The first three are the view's. It writes up to `len(chosen)` rows of (context, treatment) into
    `chosen` and returns how many; `pairs` does not count them as pending until it has returned.
    `work` is the tuple of arrays and numbers that the strategy built in `__init__`.
    """

    rule: Callable[..., int]
    work: tuple[Any, ...]
    _typed_rule: Callable[..., int]
    _typed_for: object = object()

    def choose(self, limit: int) -> Ints:
        view, chosen, work = self.view, np.empty((limit, 2), np.int64), self.work
        arguments = view.pairs, view.differences, view.changed, chosen, work
        if work is not self._typed_for:
            self._typed_rule, self._typed_for = specialised(self.rule, arguments), work
        count = self._typed_rule(*arguments)
        return chosen if count == limit else chosen[:count]
