"""The plain data that the client returns. A number that the data cannot give yet is None."""

from collections.abc import Mapping
from typing import Any, NamedTuple, NotRequired, Self, TypeAlias, TypedDict

Scalar: TypeAlias = bool | int | float | str
Context: TypeAlias = dict[str, Scalar]
Columns: TypeAlias = Mapping[str, Any]
"""Lists or arrays: `contexts` and `treatments` by index, `values`, and any `seeds` or `seconds`."""


class _Order(NamedTuple):
    id: int
    context: Context
    treatment: str
    parameters: dict[str, Any]
    seeds: list[int]
    context_index: int
    treatment_index: int


class Assignment(_Order):
    """A leased order: run the simulator once with each seed.

    Attributes:
        id: Names the lease in later calls.
        context: The patient's variables and their values.
        treatment: The treatment's name. With `all_treatments_at_once` it is empty, and the order
            is for every treatment.
        parameters: The treatment's parameters.
        seeds: One for each replication, from 1 to 2³¹ − 1.
        context_index: The context's position in `Session.contexts`.
        treatment_index: The treatment's position in `Session.treatments`.
    """

    # Not a field of the tuple, which programs may unpack.
    excluded: tuple[str, ...] = ()
    """With `all_treatments_at_once`: the treatments that are ruled out here, and need no answer."""

    def _replace(self, **changes: Any) -> Self:
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


class Failure(NamedTuple):
    """Stands in for the value of a replication that failed."""

    message: str


class Finding(NamedTuple):
    """Something that speaks against a simulator.

    Attributes:
        kind: A short name, by which the finding can be cleared.
        message: The cause and the remedy, in words.
        withholds: Whether it bars the certificate.
        seed: That of a run which showed it, or 0.
    """

    kind: str
    message: str
    withholds: bool = True
    seed: int = 0


class Checks(TypedDict):
    findings: list[Finding]
    doubts: list[Finding]
    cleared: list[Finding]
    version: int
    files: dict[str, str]
    runs: list[tuple[Assignment, list[float]]]
    comparable_runs: int
    has_earlier_runs: bool
    failed: list[Assignment]
    ledger_size: int


class Pcs(TypedDict):
    expected: float | None
    minimum: float | None
    all: float | None


class Estimate(TypedDict):
    mean: float | None
    standard_error: float | None


class OneForAll(TypedDict):
    treatment: str
    gain: float | None
    standard_error: float | None
    scenario: NotRequired[Context]


class ScenarioSummary(TypedDict):
    scenario: Context
    pcs: Pcs
    expected_loss: float | None
    one_for_all: OneForAll | None


class TreatmentResult(TypedDict):
    name: str
    count: int
    mean: float | None
    standard_error: float | None
    gap: float | None
    gap_standard_error: float | None
    failed: int
    excluded: bool
    pooled_mean: float | None
    pooled_standard_error: float | None
    outputs: dict[str, Estimate]


class ContextResult(TypedDict):
    context: Context
    weight: float
    best: str | None
    confidence: float | None
    expected_loss: float | None
    treatments: list[TreatmentResult]


class FailedReplication(TypedDict):
    context: Context
    treatment: str
    seed: int
    message: str


class LackOfFit(TypedDict):
    statistic: float | None
    degrees_of_freedom: int
    p_value: float | None
    rejected: bool


class DesignPoint(TypedDict):
    context: Context
    counts: list[int]


class ModelFit(TypedDict):
    terms: list[str]
    coefficients: dict[str, list[float | None]]
    standard_errors: dict[str, list[float | None]]
    design: list[DesignPoint]
    lack_of_fit: LackOfFit | None


class OpenContext(TypedDict):
    index: int
    context: Context
    replications_needed: float | None


class StopState(TypedDict):
    tolerance: float
    confidence: float
    open_contexts: list[OpenContext]
    replications_needed: float | None
    scope: str
    assumes: list[str]
    blind_spot: float | None
    notice: str | None


class HistoryPoint(Pcs):
    expected_loss: float | None
    replications: int


class SetAside(TypedDict):
    reason: str
    runs: int


class Increment(TypedDict):
    cost: Estimate
    effect: Estimate


class IncrementalRow(TypedDict):
    name: str
    cost: Estimate
    effect: Estimate
    status: str
    versus: str | None
    increment: Increment | None
    over_cheapest: Increment | None
    icer: float | None
    icer_lower: float | None
    icer_upper: float | None
    note: str


Choice = TypedDict("Choice", {"treatment": str, "from": float, "to": float | None})


class IncrementalTable(TypedDict):
    context: Context
    treatments: list[IncrementalRow]
    choices: list[Choice]


class CostEffectiveness(TypedDict):
    cost: str
    effect: str
    threshold: str | None
    thresholds: list[float]
    uncertainty: str
    cautions: list[str]
    population_share: float
    population: list[IncrementalTable]
    contexts: list[IncrementalTable]


class SweepPoint(TypedDict):
    threshold: float
    best: list[int]
    confidence: list[float | None]


class Result(TypedDict):
    """The decision map, as a plain dict with the keys of `crs result --json`.

    Means, gaps, losses and gains are in the objective's units.
    """

    session: str
    state: str
    reason: str
    strategy: str
    goal: str
    budget: int
    replications: int
    imported: int
    estimator: str
    expected_loss: float | None
    one_for_all: OneForAll | None
    pcs: Pcs
    scenarios: list[ScenarioSummary]
    reliable: bool
    certified: bool
    warnings: list[str]
    failures: list[FailedReplication]
    set_aside: list[SetAside]
    stop: StopState | None
    model: ModelFit | None
    objective: str | None
    overrides: dict[str, Any]
    cost_effectiveness: CostEffectiveness | None
    history: NotRequired[list[HistoryPoint]]
    threshold_sweep: NotRequired[list[SweepPoint]]
    contexts: list[ContextResult]


class PredictedTreatment(TypedDict):
    name: str
    mean: float | None
    standard_error: float | None


class Prediction(TypedDict):
    """The choice for one new patient.

    Attributes:
        context: The patient, as given.
        best: The treatment with the best predicted mean.
        confidence: The estimated probability that it is the best.
        outside_design: Whether the patient lies outside what was simulated.
        warnings: What to know before trusting it.
        treatments: Each one's `name`, predicted `mean` and `standard_error`.
    """

    context: Context
    best: str
    confidence: float | None
    outside_design: bool
    warnings: list[str]
    treatments: list[PredictedTreatment]


class WorkerStatus(TypedDict):
    name: str
    leases: int
    replications: int
    idle_seconds: float


class Discarded(TypedDict):
    runs: int
    failures: int


class Imported(TypedDict):
    id: str
    added: int
    duplicate: bool


class ImportStatus(TypedDict):
    id: str
    size: int
    undone: bool


class SessionStatus(TypedDict):
    """How far a session is.

    Attributes:
        name: The session's name.
        state: "running", "paused" or "finished".
        reason: Why it is paused or finished.
        revision: Goes up with each update.
        strategy: The strategy's name.
        budget: The replications that it may spend.
        replications: The part of the budget that is spent.
        outstanding: The replications that workers hold now.
        imported: The imported runs that count.
        failed: The replications that failed for good.
        contexts: How many contexts it has.
        treatments: How many treatments it has.
        workers: Each one's `name`, `leases`, `replications` and `idle_seconds`.
        ledger_size: The runs and failures on record, whether they count or not.
        imports: Each one's `id` and `size`, and whether it is `undone`.
        set_aside: The runs that do not count: each `reason`, and how many `runs`.
    """

    name: str
    state: str
    reason: str
    revision: int
    strategy: str
    budget: int
    replications: int
    outstanding: int
    imported: int
    failed: int
    contexts: int
    treatments: int
    workers: list[WorkerStatus]
    ledger_size: int
    imports: list[ImportStatus]
    set_aside: list[SetAside]


class OptionInfo(TypedDict):
    name: str
    type: str
    default: Any
    description: str


class StrategyInfo(TypedDict):
    name: str
    summary: str
    package: str
    options: list[OptionInfo]
