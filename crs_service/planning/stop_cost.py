"""What a stop's certificate would cost, if the guessed means and variances are right."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from crs_service import limits
from crs_service.arrays import Bools, Floats, read_only
from crs_service.errors import InputError
from crs_service.observations.moments import PAIR
from crs_service.observations.pairing import DIFFERENCE
from crs_service.stopping.guarantee import Guarantee
from crs_service.stopping.settings import UP, compared, min_runs_by_series
from crs_service.stopping.spec import StopSpec
from crs_service.study.stop import Stop
from crs_service.study.study import Study
from crs_service.study.validation import validate

# The forecast starts from a made-up sample of this size, which has the guessed moments.
_SAMPLE = 2
# In standard deviations: about the farthest of a few hundred normal outputs.
_FARTHEST = 3.0
# More runs than this are reported as out of reach. Floats count exactly up to about 9e15.
_OUT_OF_REACH = 1e15


def stop_to_plan(
    study: Study | None, goal: str, tolerance: Any, pcs: float | None, keys: Mapping[str, Any]
) -> StopSpec | None:
    """The stop to forecast: the study's, with `pcs` as its confidence and then `keys` over it.

    There is none without a tolerance, or for a `pcs` that is too low to be a confidence.

    Raises:
        InputError: the keys make no stop with a certificate.
    """
    if "expected_loss" in keys:
        raise InputError("a plan forecasts a stop with a tolerance, and not with an expected_loss")
    if not tolerance:
        return None
    stop = study.stop.model_dump() if study and study.stop and study.stop.tolerance else {}
    is_confidence = pcs is not None and pcs >= limits.LEAST_CONFIDENCE
    stop |= {"confidence": pcs} if is_confidence else {}
    checked = validate(Stop, {**stop, **keys, "tolerance": tolerance}, "stop")
    if pcs is not None and not is_confidence and "confidence" not in keys:
        return None
    sign = -1.0 if goal == "maximize" else 1.0
    if study is None:
        return StopSpec.of(checked, sign)
    return StopSpec.of(checked, sign, study.deterministic, len(study.scenarios))


def stop_budget(spec: StopSpec, means: Floats, variances: Floats, allowed: Bools) -> int | None:
    """The runs that `auto` would need on outputs that are about normal. None if out of reach.

    The arrays are contexts by treatments, and the smallest mean is best.

    Raises:
        InputError: a mean lies outside the stop's range.
    """
    contexts, treatments = means.shape
    low, high = spec.range or (-np.inf, np.inf)
    if not ((low <= means) & (means <= high))[allowed].all():
        raise InputError("some means lie outside the stop's range")
    pairs, reach = np.zeros(means.shape, PAIR), _FARTHEST * np.sqrt(variances)
    pairs["excluded"], pairs["run_count"] = ~allowed, _SAMPLE * allowed
    pairs["run_mean"], pairs["run_m2"] = means, _SAMPLE * variances
    pairs["run_low"], pairs["run_high"] = np.clip([means - reach, means + reach], low, high)
    unpaired = np.zeros((0, treatments, treatments), DIFFERENCE)
    (guarantee,) = Guarantee.on_terms(spec, [(read_only(pairs), read_only(unpaired))], contexts)
    further = guarantee.further_runs(np.arange(contexts), means.argmin(axis=1)).sum()
    return round(further) + _SAMPLE * int(allowed.sum()) if further < _OUT_OF_REACH else None


def stop_summary(spec: StopSpec, allowed: Bools) -> dict[str, Any]:
    """The stop's confidence, and how many runs its minimum sample sizes come to."""
    least = min_runs_by_series(spec, spec.min_sample_size(*allowed.shape), allowed)[:, UP]
    return {
        "confidence": spec.confidence,
        "rarest_event": spec.event_chance,
        "wait": int((least * compared(allowed)).sum()),
    }


def limits_of_plan(study: Study) -> Iterator[str]:
    """Warnings about the parts of a study that a plan leaves out."""
    if study.model or study.common_random_numbers or study.all_treatments_at_once:
        yield (
            "The plan samples every context by itself, with seeds of its own. This study's "
            f"{'model' if study.model else 'common random numbers'} can make it need far fewer."
        )
    if study.all_treatments_at_once:
        yield (
            "The plan counts a run of each treatment. This study's budget counts calls, each of "
            f"which gives {len(study.treatments)} of them."
        )
    if len(study.scenarios) > 1:
        yield (
            f"The plan is for the first of {len(study.scenarios):,} scenarios. They share their "
            "runs, but a closer choice in another needs more."
        )
