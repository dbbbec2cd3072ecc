from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Goal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    GOAL_UNSPECIFIED: _ClassVar[Goal]
    GOAL_MINIMIZE: _ClassVar[Goal]
    GOAL_MAXIMIZE: _ClassVar[Goal]
GOAL_UNSPECIFIED: Goal
GOAL_MINIMIZE: Goal
GOAL_MAXIMIZE: Goal

class Value(_message.Message):
    __slots__ = ("integer", "real", "text", "boolean", "list", "record")
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    REAL_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    BOOLEAN_FIELD_NUMBER: _ClassVar[int]
    LIST_FIELD_NUMBER: _ClassVar[int]
    RECORD_FIELD_NUMBER: _ClassVar[int]
    integer: int
    real: float
    text: str
    boolean: bool
    list: ValueList
    record: Record
    def __init__(self, integer: _Optional[int] = ..., real: _Optional[float] = ..., text: _Optional[str] = ..., boolean: bool = ..., list: _Optional[_Union[ValueList, _Mapping]] = ..., record: _Optional[_Union[Record, _Mapping]] = ...) -> None: ...

class ValueList(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedCompositeFieldContainer[Value]
    def __init__(self, values: _Optional[_Iterable[_Union[Value, _Mapping]]] = ...) -> None: ...

class Field(_message.Message):
    __slots__ = ("name", "value")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: Value
    def __init__(self, name: _Optional[str] = ..., value: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...

class Record(_message.Message):
    __slots__ = ("fields",)
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    fields: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, fields: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Column(_message.Message):
    __slots__ = ("name", "levels", "codes")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    CODES_FIELD_NUMBER: _ClassVar[int]
    name: str
    levels: _containers.RepeatedCompositeFieldContainer[Value]
    codes: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, name: _Optional[str] = ..., levels: _Optional[_Iterable[_Union[Value, _Mapping]]] = ..., codes: _Optional[_Iterable[int]] = ...) -> None: ...

class Contexts(_message.Message):
    __slots__ = ("columns", "weights")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[Column]
    weights: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, columns: _Optional[_Iterable[_Union[Column, _Mapping]]] = ..., weights: _Optional[_Iterable[float]] = ...) -> None: ...

class Treatment(_message.Message):
    __slots__ = ("name", "parameters")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    name: str
    parameters: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, name: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Strategy(_message.Message):
    __slots__ = ("name", "options")
    NAME_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    name: str
    options: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, name: _Optional[str] = ..., options: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("basis", "terms", "features", "design")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    basis: str
    terms: _containers.RepeatedScalarFieldContainer[str]
    features: _containers.RepeatedCompositeFieldContainer[Feature]
    design: _containers.RepeatedCompositeFieldContainer[Record]
    def __init__(self, basis: _Optional[str] = ..., terms: _Optional[_Iterable[str]] = ..., features: _Optional[_Iterable[_Union[Feature, _Mapping]]] = ..., design: _Optional[_Iterable[_Union[Record, _Mapping]]] = ...) -> None: ...

class Feature(_message.Message):
    __slots__ = ("name", "values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class Stop(_message.Message):
    __slots__ = ("tolerance", "confidence", "range", "rarest_event", "scope", "expected_loss")
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RANGE_FIELD_NUMBER: _ClassVar[int]
    RAREST_EVENT_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_LOSS_FIELD_NUMBER: _ClassVar[int]
    tolerance: float
    confidence: float
    range: _containers.RepeatedScalarFieldContainer[float]
    rarest_event: float
    scope: str
    expected_loss: float
    def __init__(self, tolerance: _Optional[float] = ..., confidence: _Optional[float] = ..., range: _Optional[_Iterable[float]] = ..., rarest_event: _Optional[float] = ..., scope: _Optional[str] = ..., expected_loss: _Optional[float] = ...) -> None: ...

class Scenarios(_message.Message):
    __slots__ = ("varied", "constants")
    VARIED_FIELD_NUMBER: _ClassVar[int]
    CONSTANTS_FIELD_NUMBER: _ClassVar[int]
    varied: Contexts
    constants: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, varied: _Optional[_Union[Contexts, _Mapping]] = ..., constants: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Exclusion(_message.Message):
    __slots__ = ("treatment", "where")
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    treatment: str
    where: _containers.RepeatedCompositeFieldContainer[Field]
    def __init__(self, treatment: _Optional[str] = ..., where: _Optional[_Iterable[_Union[Field, _Mapping]]] = ...) -> None: ...

class Study(_message.Message):
    __slots__ = ("name", "goal", "budget", "seed", "treatments", "contexts", "strategy", "model", "stop", "common_random_numbers", "outputs", "objective", "scenarios", "exclude", "all_treatments_at_once", "deterministic", "estimator", "economics")
    NAME_FIELD_NUMBER: _ClassVar[int]
    GOAL_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    COMMON_RANDOM_NUMBERS_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    SCENARIOS_FIELD_NUMBER: _ClassVar[int]
    EXCLUDE_FIELD_NUMBER: _ClassVar[int]
    ALL_TREATMENTS_AT_ONCE_FIELD_NUMBER: _ClassVar[int]
    DETERMINISTIC_FIELD_NUMBER: _ClassVar[int]
    ESTIMATOR_FIELD_NUMBER: _ClassVar[int]
    ECONOMICS_FIELD_NUMBER: _ClassVar[int]
    name: str
    goal: Goal
    budget: int
    seed: int
    treatments: _containers.RepeatedCompositeFieldContainer[Treatment]
    contexts: Contexts
    strategy: Strategy
    model: Model
    stop: Stop
    common_random_numbers: bool
    outputs: _containers.RepeatedScalarFieldContainer[str]
    objective: str
    scenarios: Scenarios
    exclude: _containers.RepeatedCompositeFieldContainer[Exclusion]
    all_treatments_at_once: bool
    deterministic: bool
    estimator: str
    economics: Economics
    def __init__(self, name: _Optional[str] = ..., goal: _Optional[_Union[Goal, str]] = ..., budget: _Optional[int] = ..., seed: _Optional[int] = ..., treatments: _Optional[_Iterable[_Union[Treatment, _Mapping]]] = ..., contexts: _Optional[_Union[Contexts, _Mapping]] = ..., strategy: _Optional[_Union[Strategy, _Mapping]] = ..., model: _Optional[_Union[Model, _Mapping]] = ..., stop: _Optional[_Union[Stop, _Mapping]] = ..., common_random_numbers: bool = ..., outputs: _Optional[_Iterable[str]] = ..., objective: _Optional[str] = ..., scenarios: _Optional[_Union[Scenarios, _Mapping]] = ..., exclude: _Optional[_Iterable[_Union[Exclusion, _Mapping]]] = ..., all_treatments_at_once: bool = ..., deterministic: bool = ..., estimator: _Optional[str] = ..., economics: _Optional[_Union[Economics, _Mapping]] = ...) -> None: ...

class Economics(_message.Message):
    __slots__ = ("cost", "effect", "threshold")
    COST_FIELD_NUMBER: _ClassVar[int]
    EFFECT_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    cost: str
    effect: str
    threshold: str
    def __init__(self, cost: _Optional[str] = ..., effect: _Optional[str] = ..., threshold: _Optional[str] = ...) -> None: ...
