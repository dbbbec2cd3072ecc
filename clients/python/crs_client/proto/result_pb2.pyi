from . import study_pb2 as _study_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SessionState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SESSION_STATE_UNSPECIFIED: _ClassVar[SessionState]
    SESSION_STATE_RUNNING: _ClassVar[SessionState]
    SESSION_STATE_PAUSED: _ClassVar[SessionState]
    SESSION_STATE_FINISHED: _ClassVar[SessionState]
    SESSION_STATE_UNAVAILABLE: _ClassVar[SessionState]

class Dominance(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DOMINANCE_UNSPECIFIED: _ClassVar[Dominance]
    DOMINANCE_FRONTIER: _ClassVar[Dominance]
    DOMINANCE_DOMINATED: _ClassVar[Dominance]
    DOMINANCE_EXTENDEDLY_DOMINATED: _ClassVar[Dominance]
    DOMINANCE_TIED: _ClassVar[Dominance]
    DOMINANCE_EXCLUDED: _ClassVar[Dominance]
SESSION_STATE_UNSPECIFIED: SessionState
SESSION_STATE_RUNNING: SessionState
SESSION_STATE_PAUSED: SessionState
SESSION_STATE_FINISHED: SessionState
SESSION_STATE_UNAVAILABLE: SessionState
DOMINANCE_UNSPECIFIED: Dominance
DOMINANCE_FRONTIER: Dominance
DOMINANCE_DOMINATED: Dominance
DOMINANCE_EXTENDEDLY_DOMINATED: Dominance
DOMINANCE_TIED: Dominance
DOMINANCE_EXCLUDED: Dominance

class Pcs(_message.Message):
    __slots__ = ("expected", "minimum", "all")
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    MINIMUM_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    expected: float
    minimum: float
    all: float
    def __init__(self, expected: _Optional[float] = ..., minimum: _Optional[float] = ..., all: _Optional[float] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("session", "state", "reason", "strategy", "goal", "budget", "replications", "imported", "contexts", "treatments", "pcs", "reliable", "best", "confidence", "counts", "means", "standard_errors", "gaps", "gap_standard_errors", "failed", "warnings", "failures", "model", "certificate", "history", "set_aside", "objective", "cost_effectiveness", "estimator", "expected_loss", "expected_losses", "pooled_means", "pooled_standard_errors", "excluded", "outputs", "one_for_all", "scenarios", "overrides")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    GOAL_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    REPLICATIONS_FIELD_NUMBER: _ClassVar[int]
    IMPORTED_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    PCS_FIELD_NUMBER: _ClassVar[int]
    RELIABLE_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    GAP_STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    COST_EFFECTIVENESS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_LOSS_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_LOSSES_FIELD_NUMBER: _ClassVar[int]
    POOLED_MEANS_FIELD_NUMBER: _ClassVar[int]
    POOLED_STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    EXCLUDED_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    ONE_FOR_ALL_FIELD_NUMBER: _ClassVar[int]
    SCENARIOS_FIELD_NUMBER: _ClassVar[int]
    OVERRIDES_FIELD_NUMBER: _ClassVar[int]
    session: str
    state: SessionState
    reason: str
    strategy: str
    goal: _study_pb2.Goal
    budget: int
    replications: int
    imported: int
    contexts: _study_pb2.Contexts
    treatments: _containers.RepeatedScalarFieldContainer[str]
    pcs: Pcs
    reliable: bool
    best: _containers.RepeatedScalarFieldContainer[int]
    confidence: _containers.RepeatedScalarFieldContainer[float]
    counts: _containers.RepeatedScalarFieldContainer[int]
    means: _containers.RepeatedScalarFieldContainer[float]
    standard_errors: _containers.RepeatedScalarFieldContainer[float]
    gaps: _containers.RepeatedScalarFieldContainer[float]
    gap_standard_errors: _containers.RepeatedScalarFieldContainer[float]
    failed: _containers.RepeatedScalarFieldContainer[int]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    failures: _containers.RepeatedCompositeFieldContainer[FailedReplication]
    model: ModelFit
    certificate: Certificate
    history: History
    set_aside: _containers.RepeatedCompositeFieldContainer[SetAside]
    objective: str
    cost_effectiveness: CostEffectiveness
    estimator: str
    expected_loss: float
    expected_losses: _containers.RepeatedScalarFieldContainer[float]
    pooled_means: _containers.RepeatedScalarFieldContainer[float]
    pooled_standard_errors: _containers.RepeatedScalarFieldContainer[float]
    excluded: _containers.RepeatedScalarFieldContainer[bool]
    outputs: _containers.RepeatedCompositeFieldContainer[OutputMeans]
    one_for_all: OneForAll
    scenarios: _containers.RepeatedCompositeFieldContainer[ScenarioSummary]
    overrides: _containers.RepeatedCompositeFieldContainer[_study_pb2.Field]
    def __init__(self, session: _Optional[str] = ..., state: _Optional[_Union[SessionState, str]] = ..., reason: _Optional[str] = ..., strategy: _Optional[str] = ..., goal: _Optional[_Union[_study_pb2.Goal, str]] = ..., budget: _Optional[int] = ..., replications: _Optional[int] = ..., imported: _Optional[int] = ..., contexts: _Optional[_Union[_study_pb2.Contexts, _Mapping]] = ..., treatments: _Optional[_Iterable[str]] = ..., pcs: _Optional[_Union[Pcs, _Mapping]] = ..., reliable: bool = ..., best: _Optional[_Iterable[int]] = ..., confidence: _Optional[_Iterable[float]] = ..., counts: _Optional[_Iterable[int]] = ..., means: _Optional[_Iterable[float]] = ..., standard_errors: _Optional[_Iterable[float]] = ..., gaps: _Optional[_Iterable[float]] = ..., gap_standard_errors: _Optional[_Iterable[float]] = ..., failed: _Optional[_Iterable[int]] = ..., warnings: _Optional[_Iterable[str]] = ..., failures: _Optional[_Iterable[_Union[FailedReplication, _Mapping]]] = ..., model: _Optional[_Union[ModelFit, _Mapping]] = ..., certificate: _Optional[_Union[Certificate, _Mapping]] = ..., history: _Optional[_Union[History, _Mapping]] = ..., set_aside: _Optional[_Iterable[_Union[SetAside, _Mapping]]] = ..., objective: _Optional[str] = ..., cost_effectiveness: _Optional[_Union[CostEffectiveness, _Mapping]] = ..., estimator: _Optional[str] = ..., expected_loss: _Optional[float] = ..., expected_losses: _Optional[_Iterable[float]] = ..., pooled_means: _Optional[_Iterable[float]] = ..., pooled_standard_errors: _Optional[_Iterable[float]] = ..., excluded: _Optional[_Iterable[bool]] = ..., outputs: _Optional[_Iterable[_Union[OutputMeans, _Mapping]]] = ..., one_for_all: _Optional[_Union[OneForAll, _Mapping]] = ..., scenarios: _Optional[_Iterable[_Union[ScenarioSummary, _Mapping]]] = ..., overrides: _Optional[_Iterable[_Union[_study_pb2.Field, _Mapping]]] = ...) -> None: ...

class OutputMeans(_message.Message):
    __slots__ = ("name", "means", "standard_errors")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    name: str
    means: _containers.RepeatedScalarFieldContainer[float]
    standard_errors: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., means: _Optional[_Iterable[float]] = ..., standard_errors: _Optional[_Iterable[float]] = ...) -> None: ...

class OneForAll(_message.Message):
    __slots__ = ("treatment", "gain", "standard_error", "scenario")
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    SCENARIO_FIELD_NUMBER: _ClassVar[int]
    treatment: str
    gain: float
    standard_error: float
    scenario: _study_pb2.Record
    def __init__(self, treatment: _Optional[str] = ..., gain: _Optional[float] = ..., standard_error: _Optional[float] = ..., scenario: _Optional[_Union[_study_pb2.Record, _Mapping]] = ...) -> None: ...

class ScenarioSummary(_message.Message):
    __slots__ = ("scenario", "pcs", "expected_loss", "one_for_all")
    SCENARIO_FIELD_NUMBER: _ClassVar[int]
    PCS_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_LOSS_FIELD_NUMBER: _ClassVar[int]
    ONE_FOR_ALL_FIELD_NUMBER: _ClassVar[int]
    scenario: _study_pb2.Record
    pcs: Pcs
    expected_loss: float
    one_for_all: OneForAll
    def __init__(self, scenario: _Optional[_Union[_study_pb2.Record, _Mapping]] = ..., pcs: _Optional[_Union[Pcs, _Mapping]] = ..., expected_loss: _Optional[float] = ..., one_for_all: _Optional[_Union[OneForAll, _Mapping]] = ...) -> None: ...

class SetAside(_message.Message):
    __slots__ = ("reason", "runs")
    REASON_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    reason: str
    runs: int
    def __init__(self, reason: _Optional[str] = ..., runs: _Optional[int] = ...) -> None: ...

class FailedReplication(_message.Message):
    __slots__ = ("context", "treatment", "seed", "message")
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    context: _study_pb2.Record
    treatment: str
    seed: int
    message: str
    def __init__(self, context: _Optional[_Union[_study_pb2.Record, _Mapping]] = ..., treatment: _Optional[str] = ..., seed: _Optional[int] = ..., message: _Optional[str] = ...) -> None: ...

class ModelFit(_message.Message):
    __slots__ = ("terms", "coefficients", "standard_errors", "design", "design_counts", "lack_of_fit")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    DESIGN_COUNTS_FIELD_NUMBER: _ClassVar[int]
    LACK_OF_FIT_FIELD_NUMBER: _ClassVar[int]
    terms: _containers.RepeatedScalarFieldContainer[str]
    coefficients: _containers.RepeatedScalarFieldContainer[float]
    standard_errors: _containers.RepeatedScalarFieldContainer[float]
    design: _containers.RepeatedCompositeFieldContainer[_study_pb2.Record]
    design_counts: _containers.RepeatedScalarFieldContainer[int]
    lack_of_fit: LackOfFit
    def __init__(self, terms: _Optional[_Iterable[str]] = ..., coefficients: _Optional[_Iterable[float]] = ..., standard_errors: _Optional[_Iterable[float]] = ..., design: _Optional[_Iterable[_Union[_study_pb2.Record, _Mapping]]] = ..., design_counts: _Optional[_Iterable[int]] = ..., lack_of_fit: _Optional[_Union[LackOfFit, _Mapping]] = ...) -> None: ...

class LackOfFit(_message.Message):
    __slots__ = ("statistic", "degrees_of_freedom", "p_value", "rejected")
    STATISTIC_FIELD_NUMBER: _ClassVar[int]
    DEGREES_OF_FREEDOM_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    REJECTED_FIELD_NUMBER: _ClassVar[int]
    statistic: float
    degrees_of_freedom: int
    p_value: float
    rejected: bool
    def __init__(self, statistic: _Optional[float] = ..., degrees_of_freedom: _Optional[int] = ..., p_value: _Optional[float] = ..., rejected: bool = ...) -> None: ...

class Certificate(_message.Message):
    __slots__ = ("certified", "tolerance", "confidence", "open_contexts", "replications_needed", "total_replications_needed", "assumes", "blind_spot", "scope", "notice")
    CERTIFIED_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    OPEN_CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    REPLICATIONS_NEEDED_FIELD_NUMBER: _ClassVar[int]
    TOTAL_REPLICATIONS_NEEDED_FIELD_NUMBER: _ClassVar[int]
    ASSUMES_FIELD_NUMBER: _ClassVar[int]
    BLIND_SPOT_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    certified: bool
    tolerance: float
    confidence: float
    open_contexts: _containers.RepeatedScalarFieldContainer[int]
    replications_needed: _containers.RepeatedScalarFieldContainer[float]
    total_replications_needed: float
    assumes: _containers.RepeatedScalarFieldContainer[str]
    blind_spot: float
    scope: str
    notice: str
    def __init__(self, certified: bool = ..., tolerance: _Optional[float] = ..., confidence: _Optional[float] = ..., open_contexts: _Optional[_Iterable[int]] = ..., replications_needed: _Optional[_Iterable[float]] = ..., total_replications_needed: _Optional[float] = ..., assumes: _Optional[_Iterable[str]] = ..., blind_spot: _Optional[float] = ..., scope: _Optional[str] = ..., notice: _Optional[str] = ...) -> None: ...

class History(_message.Message):
    __slots__ = ("replications", "expected", "minimum", "all", "expected_loss")
    REPLICATIONS_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    MINIMUM_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_LOSS_FIELD_NUMBER: _ClassVar[int]
    replications: _containers.RepeatedScalarFieldContainer[int]
    expected: _containers.RepeatedScalarFieldContainer[float]
    minimum: _containers.RepeatedScalarFieldContainer[float]
    all: _containers.RepeatedScalarFieldContainer[float]
    expected_loss: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, replications: _Optional[_Iterable[int]] = ..., expected: _Optional[_Iterable[float]] = ..., minimum: _Optional[_Iterable[float]] = ..., all: _Optional[_Iterable[float]] = ..., expected_loss: _Optional[_Iterable[float]] = ...) -> None: ...

class Prediction(_message.Message):
    __slots__ = ("best", "confidence", "means", "standard_errors", "outside_design", "warnings")
    BEST_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_DESIGN_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    best: str
    confidence: float
    means: _containers.RepeatedScalarFieldContainer[float]
    standard_errors: _containers.RepeatedScalarFieldContainer[float]
    outside_design: bool
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, best: _Optional[str] = ..., confidence: _Optional[float] = ..., means: _Optional[_Iterable[float]] = ..., standard_errors: _Optional[_Iterable[float]] = ..., outside_design: bool = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class CostEffectiveness(_message.Message):
    __slots__ = ("cost", "effect", "threshold", "thresholds", "settings", "contexts", "population", "population_share", "sweep", "threshold_variables", "cautions")
    COST_FIELD_NUMBER: _ClassVar[int]
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    THRESHOLDS_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    POPULATION_FIELD_NUMBER: _ClassVar[int]
    POPULATION_SHARE_FIELD_NUMBER: _ClassVar[int]
    SWEEP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_VARIABLES_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    cost: str
    effect: str
    threshold: str
    thresholds: _containers.RepeatedScalarFieldContainer[float]
    settings: _containers.RepeatedCompositeFieldContainer[_study_pb2.Record]
    contexts: IncrementalTables
    population: IncrementalTables
    population_share: float
    sweep: _containers.RepeatedCompositeFieldContainer[SweepPoint]
    threshold_variables: _containers.RepeatedScalarFieldContainer[str]
    cautions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, cost: _Optional[str] = ..., effect: _Optional[str] = ..., threshold: _Optional[str] = ..., thresholds: _Optional[_Iterable[float]] = ..., settings: _Optional[_Iterable[_Union[_study_pb2.Record, _Mapping]]] = ..., contexts: _Optional[_Union[IncrementalTables, _Mapping]] = ..., population: _Optional[_Union[IncrementalTables, _Mapping]] = ..., population_share: _Optional[float] = ..., sweep: _Optional[_Iterable[_Union[SweepPoint, _Mapping]]] = ..., threshold_variables: _Optional[_Iterable[str]] = ..., cautions: _Optional[_Iterable[str]] = ...) -> None: ...

class IncrementalTables(_message.Message):
    __slots__ = ("means", "dominance", "versus", "increments", "over_cheapest", "icers", "icer_lower", "icer_upper")
    MEANS_FIELD_NUMBER: _ClassVar[int]
    DOMINANCE_FIELD_NUMBER: _ClassVar[int]
    VERSUS_FIELD_NUMBER: _ClassVar[int]
    INCREMENTS_FIELD_NUMBER: _ClassVar[int]
    OVER_CHEAPEST_FIELD_NUMBER: _ClassVar[int]
    ICERS_FIELD_NUMBER: _ClassVar[int]
    ICER_LOWER_FIELD_NUMBER: _ClassVar[int]
    ICER_UPPER_FIELD_NUMBER: _ClassVar[int]
    means: CostsAndEffects
    dominance: _containers.RepeatedScalarFieldContainer[Dominance]
    versus: _containers.RepeatedScalarFieldContainer[int]
    increments: CostsAndEffects
    over_cheapest: CostsAndEffects
    icers: _containers.RepeatedScalarFieldContainer[float]
    icer_lower: _containers.RepeatedScalarFieldContainer[float]
    icer_upper: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, means: _Optional[_Union[CostsAndEffects, _Mapping]] = ..., dominance: _Optional[_Iterable[_Union[Dominance, str]]] = ..., versus: _Optional[_Iterable[int]] = ..., increments: _Optional[_Union[CostsAndEffects, _Mapping]] = ..., over_cheapest: _Optional[_Union[CostsAndEffects, _Mapping]] = ..., icers: _Optional[_Iterable[float]] = ..., icer_lower: _Optional[_Iterable[float]] = ..., icer_upper: _Optional[_Iterable[float]] = ...) -> None: ...

class CostsAndEffects(_message.Message):
    __slots__ = ("costs", "cost_standard_errors", "effects", "effect_standard_errors")
    COSTS_FIELD_NUMBER: _ClassVar[int]
    COST_STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    EFFECTS_FIELD_NUMBER: _ClassVar[int]
    EFFECT_STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    costs: _containers.RepeatedScalarFieldContainer[float]
    cost_standard_errors: _containers.RepeatedScalarFieldContainer[float]
    effects: _containers.RepeatedScalarFieldContainer[float]
    effect_standard_errors: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, costs: _Optional[_Iterable[float]] = ..., cost_standard_errors: _Optional[_Iterable[float]] = ..., effects: _Optional[_Iterable[float]] = ..., effect_standard_errors: _Optional[_Iterable[float]] = ...) -> None: ...

class SweepPoint(_message.Message):
    __slots__ = ("threshold", "best", "confidence")
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    threshold: float
    best: _containers.RepeatedScalarFieldContainer[int]
    confidence: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, threshold: _Optional[float] = ..., best: _Optional[_Iterable[int]] = ..., confidence: _Optional[_Iterable[float]] = ...) -> None: ...
