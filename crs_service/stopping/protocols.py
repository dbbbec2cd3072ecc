"""What a stop reads of its session, whose classes lie in packages above this one."""

from collections.abc import Sequence
from typing import Protocol

from crs_service.arrays import Bools, Floats, Ints, Records
from crs_service.estimators.estimates import Estimates
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.linear import LinearModel
from crs_service.study.stop import Stop


class SessionView(Protocol):
    """The part of `crs_service.plugin.View` that a stop reads. That class describes each field."""

    n_contexts: int
    n_treatments: int
    runs_a_call: int
    budget: int
    sign: float
    deterministic: bool
    weights: Floats
    stop: Stop | None
    common_random_numbers: bool
    model: LinearModel | None
    trusts_model: bool
    estimator: str
    excluded: Bools

    @property
    def pairs(self) -> Records: ...
    @property
    def differences(self) -> Records: ...
    @property
    def scenario_pairs(self) -> Records: ...
    @property
    def scenario_differences(self) -> Records: ...
    @property
    def scenarios(self) -> Sequence["SessionView"]: ...
    @property
    def spent(self) -> int: ...
    @property
    def outstanding(self) -> int: ...
    def estimate(self, preferred: Estimator, gaps_only: bool = False) -> Estimates: ...


class StrategyAnswers(Protocol):
    """A strategy's answers, already checked. `crs_service.plugin.Strategy` describes each."""

    @property
    def needs_normal_outputs(self) -> bool: ...
    def estimator(self) -> Estimator: ...
    def selection(self) -> Ints | None: ...
    def certified(self) -> Bools | None: ...


class SimulatorChecks(Protocol):
    """What the checks of the simulator have found."""

    def withholds(self) -> bool:
        """Whether a finding or a doubt bars any certificate."""

    def ends_the_work(self) -> bool:
        """Whether more runs could not lift that bar."""

    def awaits_noise(self) -> bool:
        """Whether no output has varied yet, and more runs may still show that one can."""
