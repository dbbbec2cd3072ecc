from . import result_pb2 as _result_pb2
from . import study_pb2 as _study_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FinishReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    FINISH_REASON_UNSPECIFIED: _ClassVar[FinishReason]
    FINISH_REASON_BUDGET_SPENT: _ClassVar[FinishReason]
    FINISH_REASON_CERTIFIED: _ClassVar[FinishReason]
    FINISH_REASON_STRATEGY_ENDED: _ClassVar[FinishReason]
    FINISH_REASON_FAILURES_REMAIN: _ClassVar[FinishReason]
    FINISH_REASON_SIMULATOR_DOUBTED: _ClassVar[FinishReason]
    FINISH_REASON_LOSS_REACHED: _ClassVar[FinishReason]

class TellStatus(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TELL_STATUS_UNSPECIFIED: _ClassVar[TellStatus]
    TELL_STATUS_ACCEPTED: _ClassVar[TellStatus]
    TELL_STATUS_DUPLICATE: _ClassVar[TellStatus]
    TELL_STATUS_SUPERSEDED: _ClassVar[TellStatus]

class Origin(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ORIGIN_UNSPECIFIED: _ClassVar[Origin]
    ORIGIN_ASKED: _ClassVar[Origin]
    ORIGIN_IMPORTED: _ClassVar[Origin]
FINISH_REASON_UNSPECIFIED: FinishReason
FINISH_REASON_BUDGET_SPENT: FinishReason
FINISH_REASON_CERTIFIED: FinishReason
FINISH_REASON_STRATEGY_ENDED: FinishReason
FINISH_REASON_FAILURES_REMAIN: FinishReason
FINISH_REASON_SIMULATOR_DOUBTED: FinishReason
FINISH_REASON_LOSS_REACHED: FinishReason
TELL_STATUS_UNSPECIFIED: TellStatus
TELL_STATUS_ACCEPTED: TellStatus
TELL_STATUS_DUPLICATE: TellStatus
TELL_STATUS_SUPERSEDED: TellStatus
ORIGIN_UNSPECIFIED: Origin
ORIGIN_ASKED: Origin
ORIGIN_IMPORTED: Origin

class AttendRequest(_message.Message):
    __slots__ = ("session", "worker")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    session: str
    worker: str
    def __init__(self, session: _Optional[str] = ..., worker: _Optional[str] = ...) -> None: ...

class AttendResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Session(_message.Message):
    __slots__ = ("name", "state", "reason", "revision", "strategy", "budget", "replications", "outstanding", "imported", "failed", "context_count", "treatment_count", "workers", "study", "extra_contexts", "incarnation", "ledger_size", "imports", "set_aside")
    NAME_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    REPLICATIONS_FIELD_NUMBER: _ClassVar[int]
    OUTSTANDING_FIELD_NUMBER: _ClassVar[int]
    IMPORTED_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_COUNT_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_COUNT_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    EXTRA_CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    LEDGER_SIZE_FIELD_NUMBER: _ClassVar[int]
    IMPORTS_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    name: str
    state: _result_pb2.SessionState
    reason: str
    revision: int
    strategy: str
    budget: int
    replications: int
    outstanding: int
    imported: int
    failed: int
    context_count: int
    treatment_count: int
    workers: _containers.RepeatedCompositeFieldContainer[Worker]
    study: _study_pb2.Study
    extra_contexts: _containers.RepeatedCompositeFieldContainer[_study_pb2.Record]
    incarnation: int
    ledger_size: int
    imports: _containers.RepeatedCompositeFieldContainer[Import]
    set_aside: _containers.RepeatedCompositeFieldContainer[_result_pb2.SetAside]
    def __init__(self, name: _Optional[str] = ..., state: _Optional[_Union[_result_pb2.SessionState, str]] = ..., reason: _Optional[str] = ..., revision: _Optional[int] = ..., strategy: _Optional[str] = ..., budget: _Optional[int] = ..., replications: _Optional[int] = ..., outstanding: _Optional[int] = ..., imported: _Optional[int] = ..., failed: _Optional[int] = ..., context_count: _Optional[int] = ..., treatment_count: _Optional[int] = ..., workers: _Optional[_Iterable[_Union[Worker, _Mapping]]] = ..., study: _Optional[_Union[_study_pb2.Study, _Mapping]] = ..., extra_contexts: _Optional[_Iterable[_Union[_study_pb2.Record, _Mapping]]] = ..., incarnation: _Optional[int] = ..., ledger_size: _Optional[int] = ..., imports: _Optional[_Iterable[_Union[Import, _Mapping]]] = ..., set_aside: _Optional[_Iterable[_Union[_result_pb2.SetAside, _Mapping]]] = ...) -> None: ...

class Import(_message.Message):
    __slots__ = ("id", "size", "undone")
    ID_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    UNDONE_FIELD_NUMBER: _ClassVar[int]
    id: str
    size: int
    undone: bool
    def __init__(self, id: _Optional[str] = ..., size: _Optional[int] = ..., undone: bool = ...) -> None: ...

class Worker(_message.Message):
    __slots__ = ("name", "leases", "replications", "idle_seconds")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LEASES_FIELD_NUMBER: _ClassVar[int]
    REPLICATIONS_FIELD_NUMBER: _ClassVar[int]
    IDLE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    name: str
    leases: int
    replications: int
    idle_seconds: float
    def __init__(self, name: _Optional[str] = ..., leases: _Optional[int] = ..., replications: _Optional[int] = ..., idle_seconds: _Optional[float] = ...) -> None: ...

class CreateSessionRequest(_message.Message):
    __slots__ = ("study", "study_text")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    STUDY_TEXT_FIELD_NUMBER: _ClassVar[int]
    study: _study_pb2.Study
    study_text: str
    def __init__(self, study: _Optional[_Union[_study_pb2.Study, _Mapping]] = ..., study_text: _Optional[str] = ...) -> None: ...

class CreateSessionResponse(_message.Message):
    __slots__ = ("session", "created")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CREATED_FIELD_NUMBER: _ClassVar[int]
    session: Session
    created: bool
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ..., created: bool = ...) -> None: ...

class GetSessionRequest(_message.Message):
    __slots__ = ("session", "brief")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    session: str
    brief: bool
    def __init__(self, session: _Optional[str] = ..., brief: bool = ...) -> None: ...

class GetSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: Session
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ...) -> None: ...

class ListSessionsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListSessionsResponse(_message.Message):
    __slots__ = ("sessions",)
    SESSIONS_FIELD_NUMBER: _ClassVar[int]
    sessions: _containers.RepeatedCompositeFieldContainer[Session]
    def __init__(self, sessions: _Optional[_Iterable[_Union[Session, _Mapping]]] = ...) -> None: ...

class UpdateSessionRequest(_message.Message):
    __slots__ = ("session", "revision", "study", "study_text", "budget", "strategy", "resume")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    STUDY_TEXT_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    STRATEGY_FIELD_NUMBER: _ClassVar[int]
    RESUME_FIELD_NUMBER: _ClassVar[int]
    session: str
    revision: int
    study: _study_pb2.Study
    study_text: str
    budget: int
    strategy: _study_pb2.Strategy
    resume: bool
    def __init__(self, session: _Optional[str] = ..., revision: _Optional[int] = ..., study: _Optional[_Union[_study_pb2.Study, _Mapping]] = ..., study_text: _Optional[str] = ..., budget: _Optional[int] = ..., strategy: _Optional[_Union[_study_pb2.Strategy, _Mapping]] = ..., resume: bool = ...) -> None: ...

class UpdateSessionResponse(_message.Message):
    __slots__ = ("session", "changes")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    session: Session
    changes: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ..., changes: _Optional[_Iterable[str]] = ...) -> None: ...

class DeleteSessionRequest(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: str
    def __init__(self, session: _Optional[str] = ...) -> None: ...

class DeleteSessionResponse(_message.Message):
    __slots__ = ("deleted",)
    DELETED_FIELD_NUMBER: _ClassVar[int]
    deleted: bool
    def __init__(self, deleted: bool = ...) -> None: ...

class AskRequest(_message.Message):
    __slots__ = ("session", "count", "request_id", "worker", "lease_seconds", "describe", "assignment_size", "incarnation")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENT_SIZE_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    session: str
    count: int
    request_id: str
    worker: str
    lease_seconds: float
    describe: bool
    assignment_size: int
    incarnation: int
    def __init__(self, session: _Optional[str] = ..., count: _Optional[int] = ..., request_id: _Optional[str] = ..., worker: _Optional[str] = ..., lease_seconds: _Optional[float] = ..., describe: bool = ..., assignment_size: _Optional[int] = ..., incarnation: _Optional[int] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ("work", "wait", "finished")
    WORK_FIELD_NUMBER: _ClassVar[int]
    WAIT_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    work: Work
    wait: Wait
    finished: Finished
    def __init__(self, work: _Optional[_Union[Work, _Mapping]] = ..., wait: _Optional[_Union[Wait, _Mapping]] = ..., finished: _Optional[_Union[Finished, _Mapping]] = ...) -> None: ...

class Work(_message.Message):
    __slots__ = ("assignment_ids", "contexts", "treatments", "sizes", "first_numbers", "seeds", "lease_seconds", "assignments", "outputs", "treatments_at_once")
    ASSIGNMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    FIRST_NUMBERS_FIELD_NUMBER: _ClassVar[int]
    SEEDS_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENTS_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_AT_ONCE_FIELD_NUMBER: _ClassVar[int]
    assignment_ids: _containers.RepeatedScalarFieldContainer[int]
    contexts: _containers.RepeatedScalarFieldContainer[int]
    treatments: _containers.RepeatedScalarFieldContainer[int]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    first_numbers: _containers.RepeatedScalarFieldContainer[int]
    seeds: _containers.RepeatedScalarFieldContainer[int]
    lease_seconds: float
    assignments: _containers.RepeatedCompositeFieldContainer[Assignment]
    outputs: _containers.RepeatedScalarFieldContainer[str]
    treatments_at_once: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, assignment_ids: _Optional[_Iterable[int]] = ..., contexts: _Optional[_Iterable[int]] = ..., treatments: _Optional[_Iterable[int]] = ..., sizes: _Optional[_Iterable[int]] = ..., first_numbers: _Optional[_Iterable[int]] = ..., seeds: _Optional[_Iterable[int]] = ..., lease_seconds: _Optional[float] = ..., assignments: _Optional[_Iterable[_Union[Assignment, _Mapping]]] = ..., outputs: _Optional[_Iterable[str]] = ..., treatments_at_once: _Optional[_Iterable[str]] = ...) -> None: ...

class Assignment(_message.Message):
    __slots__ = ("id", "context", "treatment", "parameters", "seeds", "excluded")
    ID_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    SEEDS_FIELD_NUMBER: _ClassVar[int]
    EXCLUDED_FIELD_NUMBER: _ClassVar[int]
    id: int
    context: _containers.RepeatedCompositeFieldContainer[_study_pb2.Field]
    treatment: str
    parameters: _containers.RepeatedCompositeFieldContainer[_study_pb2.Field]
    seeds: _containers.RepeatedScalarFieldContainer[int]
    excluded: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[int] = ..., context: _Optional[_Iterable[_Union[_study_pb2.Field, _Mapping]]] = ..., treatment: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[_study_pb2.Field, _Mapping]]] = ..., seeds: _Optional[_Iterable[int]] = ..., excluded: _Optional[_Iterable[str]] = ...) -> None: ...

class Wait(_message.Message):
    __slots__ = ("retry_seconds", "reason", "paused", "study_changed")
    RETRY_SECONDS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    PAUSED_FIELD_NUMBER: _ClassVar[int]
    STUDY_CHANGED_FIELD_NUMBER: _ClassVar[int]
    retry_seconds: float
    reason: str
    paused: bool
    study_changed: bool
    def __init__(self, retry_seconds: _Optional[float] = ..., reason: _Optional[str] = ..., paused: bool = ..., study_changed: bool = ...) -> None: ...

class Finished(_message.Message):
    __slots__ = ("reason", "message")
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    reason: FinishReason
    message: str
    def __init__(self, reason: _Optional[_Union[FinishReason, str]] = ..., message: _Optional[str] = ...) -> None: ...

class TellRequest(_message.Message):
    __slots__ = ("session", "assignment_ids", "values", "sizes", "failures", "seconds")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SIZES_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    session: str
    assignment_ids: _containers.RepeatedScalarFieldContainer[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    sizes: _containers.RepeatedScalarFieldContainer[int]
    failures: _containers.RepeatedCompositeFieldContainer[Failure]
    seconds: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, session: _Optional[str] = ..., assignment_ids: _Optional[_Iterable[int]] = ..., values: _Optional[_Iterable[float]] = ..., sizes: _Optional[_Iterable[int]] = ..., failures: _Optional[_Iterable[_Union[Failure, _Mapping]]] = ..., seconds: _Optional[_Iterable[float]] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("assignment_id", "message", "position")
    ASSIGNMENT_ID_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    assignment_id: int
    message: str
    position: int
    def __init__(self, assignment_id: _Optional[int] = ..., message: _Optional[str] = ..., position: _Optional[int] = ...) -> None: ...

class TellResponse(_message.Message):
    __slots__ = ("statuses",)
    STATUSES_FIELD_NUMBER: _ClassVar[int]
    statuses: _containers.RepeatedScalarFieldContainer[TellStatus]
    def __init__(self, statuses: _Optional[_Iterable[_Union[TellStatus, str]]] = ...) -> None: ...

class TellAndAskRequest(_message.Message):
    __slots__ = ("session", "tell", "ask")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    TELL_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    session: str
    tell: TellRequest
    ask: AskRequest
    def __init__(self, session: _Optional[str] = ..., tell: _Optional[_Union[TellRequest, _Mapping]] = ..., ask: _Optional[_Union[AskRequest, _Mapping]] = ...) -> None: ...

class TellAndAskResponse(_message.Message):
    __slots__ = ("tell", "ask")
    TELL_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    tell: TellResponse
    ask: AskResponse
    def __init__(self, tell: _Optional[_Union[TellResponse, _Mapping]] = ..., ask: _Optional[_Union[AskResponse, _Mapping]] = ...) -> None: ...

class RenewLeasesRequest(_message.Message):
    __slots__ = ("session", "assignment_ids")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    session: str
    assignment_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, session: _Optional[str] = ..., assignment_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class RenewLeasesResponse(_message.Message):
    __slots__ = ("lost_assignment_ids",)
    LOST_ASSIGNMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    lost_assignment_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, lost_assignment_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class ReleaseLeasesRequest(_message.Message):
    __slots__ = ("session", "assignment_ids")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    ASSIGNMENT_IDS_FIELD_NUMBER: _ClassVar[int]
    session: str
    assignment_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, session: _Optional[str] = ..., assignment_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class ReleaseLeasesResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AddObservationsRequest(_message.Message):
    __slots__ = ("session", "import_id", "contexts", "treatments", "values", "seeds", "incarnation", "upload_id", "part", "more", "seconds")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    IMPORT_ID_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SEEDS_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    UPLOAD_ID_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    session: str
    import_id: str
    contexts: _containers.RepeatedScalarFieldContainer[int]
    treatments: _containers.RepeatedScalarFieldContainer[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    seeds: _containers.RepeatedScalarFieldContainer[int]
    incarnation: int
    upload_id: str
    part: int
    more: bool
    seconds: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, session: _Optional[str] = ..., import_id: _Optional[str] = ..., contexts: _Optional[_Iterable[int]] = ..., treatments: _Optional[_Iterable[int]] = ..., values: _Optional[_Iterable[float]] = ..., seeds: _Optional[_Iterable[int]] = ..., incarnation: _Optional[int] = ..., upload_id: _Optional[str] = ..., part: _Optional[int] = ..., more: bool = ..., seconds: _Optional[_Iterable[float]] = ...) -> None: ...

class AddObservationsResponse(_message.Message):
    __slots__ = ("added", "duplicate", "import_id")
    ADDED_FIELD_NUMBER: _ClassVar[int]
    DUPLICATE_FIELD_NUMBER: _ClassVar[int]
    IMPORT_ID_FIELD_NUMBER: _ClassVar[int]
    added: int
    duplicate: bool
    import_id: str
    def __init__(self, added: _Optional[int] = ..., duplicate: bool = ..., import_id: _Optional[str] = ...) -> None: ...

class DiscardRunsRequest(_message.Message):
    __slots__ = ("session", "request_id", "treatment", "where", "failures", "import_id", "since", "reason")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    IMPORT_ID_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    session: str
    request_id: str
    treatment: str
    where: _containers.RepeatedCompositeFieldContainer[_study_pb2.Field]
    failures: bool
    import_id: str
    since: int
    reason: str
    def __init__(self, session: _Optional[str] = ..., request_id: _Optional[str] = ..., treatment: _Optional[str] = ..., where: _Optional[_Iterable[_Union[_study_pb2.Field, _Mapping]]] = ..., failures: bool = ..., import_id: _Optional[str] = ..., since: _Optional[int] = ..., reason: _Optional[str] = ...) -> None: ...

class DiscardRunsResponse(_message.Message):
    __slots__ = ("runs", "failures", "session")
    RUNS_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    runs: int
    failures: int
    session: Session
    def __init__(self, runs: _Optional[int] = ..., failures: _Optional[int] = ..., session: _Optional[_Union[Session, _Mapping]] = ...) -> None: ...

class ListObservationsRequest(_message.Message):
    __slots__ = ("session", "page", "incarnation")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    PAGE_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    session: str
    page: int
    incarnation: int
    def __init__(self, session: _Optional[str] = ..., page: _Optional[int] = ..., incarnation: _Optional[int] = ...) -> None: ...

class ListObservationsResponse(_message.Message):
    __slots__ = ("contexts", "treatments", "numbers", "seeds", "values", "origins", "next_page", "outputs", "seconds")
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    SEEDS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    ORIGINS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    contexts: _containers.RepeatedScalarFieldContainer[int]
    treatments: _containers.RepeatedScalarFieldContainer[int]
    numbers: _containers.RepeatedScalarFieldContainer[int]
    seeds: _containers.RepeatedScalarFieldContainer[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    origins: _containers.RepeatedScalarFieldContainer[Origin]
    next_page: int
    outputs: _containers.RepeatedScalarFieldContainer[float]
    seconds: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, contexts: _Optional[_Iterable[int]] = ..., treatments: _Optional[_Iterable[int]] = ..., numbers: _Optional[_Iterable[int]] = ..., seeds: _Optional[_Iterable[int]] = ..., values: _Optional[_Iterable[float]] = ..., origins: _Optional[_Iterable[_Union[Origin, str]]] = ..., next_page: _Optional[int] = ..., outputs: _Optional[_Iterable[float]] = ..., seconds: _Optional[_Iterable[float]] = ...) -> None: ...

class Finding(_message.Message):
    __slots__ = ("kind", "message", "withholds", "seed")
    KIND_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    WITHHOLDS_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    kind: str
    message: str
    withholds: bool
    seed: int
    def __init__(self, kind: _Optional[str] = ..., message: _Optional[str] = ..., withholds: bool = ..., seed: _Optional[int] = ...) -> None: ...

class FileDigest(_message.Message):
    __slots__ = ("name", "digest")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    name: str
    digest: str
    def __init__(self, name: _Optional[str] = ..., digest: _Optional[str] = ...) -> None: ...

class KnownRun(_message.Message):
    __slots__ = ("context", "treatment", "seed", "values")
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    context: int
    treatment: int
    seed: int
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, context: _Optional[int] = ..., treatment: _Optional[int] = ..., seed: _Optional[int] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class GetChecksRequest(_message.Message):
    __slots__ = ("session", "runs", "of_each_pair", "since")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    OF_EACH_PAIR_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    session: str
    runs: int
    of_each_pair: int
    since: int
    def __init__(self, session: _Optional[str] = ..., runs: _Optional[int] = ..., of_each_pair: _Optional[int] = ..., since: _Optional[int] = ...) -> None: ...

class GetChecksResponse(_message.Message):
    __slots__ = ("findings", "doubts", "cleared", "version", "files", "runs", "comparable_runs", "has_earlier_runs", "failed", "ledger_size", "incarnation")
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    DOUBTS_FIELD_NUMBER: _ClassVar[int]
    CLEARED_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    FILES_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    COMPARABLE_RUNS_FIELD_NUMBER: _ClassVar[int]
    HAS_EARLIER_RUNS_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    LEDGER_SIZE_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    doubts: _containers.RepeatedCompositeFieldContainer[Finding]
    cleared: _containers.RepeatedCompositeFieldContainer[Finding]
    version: int
    files: _containers.RepeatedCompositeFieldContainer[FileDigest]
    runs: _containers.RepeatedCompositeFieldContainer[KnownRun]
    comparable_runs: int
    has_earlier_runs: bool
    failed: _containers.RepeatedCompositeFieldContainer[KnownRun]
    ledger_size: int
    incarnation: int
    def __init__(self, findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., doubts: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., cleared: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., version: _Optional[int] = ..., files: _Optional[_Iterable[_Union[FileDigest, _Mapping]]] = ..., runs: _Optional[_Iterable[_Union[KnownRun, _Mapping]]] = ..., comparable_runs: _Optional[int] = ..., has_earlier_runs: bool = ..., failed: _Optional[_Iterable[_Union[KnownRun, _Mapping]]] = ..., ledger_size: _Optional[int] = ..., incarnation: _Optional[int] = ...) -> None: ...

class RecordChecksRequest(_message.Message):
    __slots__ = ("session", "findings", "cleared", "files", "version", "outputs_differ", "waived")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    CLEARED_FIELD_NUMBER: _ClassVar[int]
    FILES_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_DIFFER_FIELD_NUMBER: _ClassVar[int]
    WAIVED_FIELD_NUMBER: _ClassVar[int]
    session: str
    findings: _containers.RepeatedCompositeFieldContainer[Finding]
    cleared: _containers.RepeatedScalarFieldContainer[str]
    files: _containers.RepeatedCompositeFieldContainer[FileDigest]
    version: int
    outputs_differ: bool
    waived: bool
    def __init__(self, session: _Optional[str] = ..., findings: _Optional[_Iterable[_Union[Finding, _Mapping]]] = ..., cleared: _Optional[_Iterable[str]] = ..., files: _Optional[_Iterable[_Union[FileDigest, _Mapping]]] = ..., version: _Optional[int] = ..., outputs_differ: bool = ..., waived: bool = ...) -> None: ...

class RecordChecksResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetResultRequest(_message.Message):
    __slots__ = ("session", "history", "overrides")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    OVERRIDES_FIELD_NUMBER: _ClassVar[int]
    session: str
    history: bool
    overrides: _containers.RepeatedCompositeFieldContainer[_study_pb2.Field]
    def __init__(self, session: _Optional[str] = ..., history: bool = ..., overrides: _Optional[_Iterable[_Union[_study_pb2.Field, _Mapping]]] = ...) -> None: ...

class GetResultResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: _result_pb2.Result
    def __init__(self, result: _Optional[_Union[_result_pb2.Result, _Mapping]] = ...) -> None: ...

class PredictRequest(_message.Message):
    __slots__ = ("session", "contexts")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    CONTEXTS_FIELD_NUMBER: _ClassVar[int]
    session: str
    contexts: _containers.RepeatedCompositeFieldContainer[_study_pb2.Record]
    def __init__(self, session: _Optional[str] = ..., contexts: _Optional[_Iterable[_Union[_study_pb2.Record, _Mapping]]] = ...) -> None: ...

class PredictResponse(_message.Message):
    __slots__ = ("treatments", "predictions")
    TREATMENTS_FIELD_NUMBER: _ClassVar[int]
    PREDICTIONS_FIELD_NUMBER: _ClassVar[int]
    treatments: _containers.RepeatedScalarFieldContainer[str]
    predictions: _containers.RepeatedCompositeFieldContainer[_result_pb2.Prediction]
    def __init__(self, treatments: _Optional[_Iterable[str]] = ..., predictions: _Optional[_Iterable[_Union[_result_pb2.Prediction, _Mapping]]] = ...) -> None: ...

class ListStrategiesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListStrategiesResponse(_message.Message):
    __slots__ = ("strategies", "problems")
    STRATEGIES_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    strategies: _containers.RepeatedCompositeFieldContainer[StrategyInfo]
    problems: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, strategies: _Optional[_Iterable[_Union[StrategyInfo, _Mapping]]] = ..., problems: _Optional[_Iterable[str]] = ...) -> None: ...

class StrategyInfo(_message.Message):
    __slots__ = ("name", "summary", "package", "options")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    PACKAGE_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    name: str
    summary: str
    package: str
    options: _containers.RepeatedCompositeFieldContainer[OptionInfo]
    def __init__(self, name: _Optional[str] = ..., summary: _Optional[str] = ..., package: _Optional[str] = ..., options: _Optional[_Iterable[_Union[OptionInfo, _Mapping]]] = ...) -> None: ...

class OptionInfo(_message.Message):
    __slots__ = ("name", "type", "default_value", "description")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_VALUE_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    name: str
    type: str
    default_value: _study_pb2.Value
    description: str
    def __init__(self, name: _Optional[str] = ..., type: _Optional[str] = ..., default_value: _Optional[_Union[_study_pb2.Value, _Mapping]] = ..., description: _Optional[str] = ...) -> None: ...
