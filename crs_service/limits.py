"""The sizes beyond which a study or request is refused: see docs/reference/limits.md."""

from crs_service.errors import InputError

CONTEXTS = 1_000_000
CONTEXT_VARIABLES = 100
TREATMENTS = 1_000
PAIRS = 4_000_000
PAIRED_DIFFERENCES = 20_000_000
OUTPUTS = 50
SCENARIOS = 200
OBJECTIVE_LENGTH = 2_000
OBJECTIVE_DEPTH = 40
# The three expressions of [economics] together make the objective.
ECONOMICS_LENGTH = OBJECTIVE_LENGTH // 4
# Third moments grow with the cube of this number. Five cover a cost and an effect with three
# prices or discount rates that vary, at 71 numbers for each set of moments.
COMPONENTS = 5
EXCLUSIONS = 1_000
TERMS = 200
DESIGN_CONTEXTS = 1_000
MODEL_CELLS = 50_000_000
LABEL_LENGTH = 1_000
BUDGET = 500_000_000
BATCH = 100_000
WORKERS = 1024
ASSIGNMENT_SIZE = 1_000
IMPORT_SIZE = 10_000_000
MESSAGE_BYTES = 256 * 2**20
SESSIONS = 10_000
CALLS_WAITING = 256
LEASE_SECONDS = 30 * 86_400
RUN_SECONDS = 1e9
DEFAULT_LEASE_SECONDS = 60.0
LEAST_CONFIDENCE = 0.5
# The cube of an output, summed over the largest budget, must stay finite.
OUTPUT_MAGNITUDE = 1e90


def check(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"too many {what}: {size:,}, and the limit is {limit:,}")
