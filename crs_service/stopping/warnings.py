"""The words of the warnings that a certificate carries."""

from collections.abc import Iterator

import numpy as np

from crs_service.arrays import Bools, Records
from crs_service.stopping.normality import find_non_normality
from crs_service.stopping.spec import StopSpec
from crs_service.stopping.tails import widest_span

# A judgement: a stop within this share of the runs so far gets the advice to go on.
_NEARLY_THERE = 0.05


def of_budget(spec: StopSpec, least: int, has_untrusted_model: bool) -> str:
    """`least` is the smallest budget that could reach the stop."""
    cause, remedies = "every pair needs a few runs", ["Raise the budget"]
    if spec.event_chance < 1:
        subject = "each treatment" if spec.shares_min_sample else "each pair"
        cause = (
            f"{subject} runs until an event with a chance of {spec.event_chance:g} would have shown"
        )
        remedies.append("set a larger stop.rarest_event (1 if the outputs are about normal)")
    if has_untrusted_model and not spec.range:
        remedies.append("list the model's design, which declares that you trust it")
    return (
        f"The budget cannot reach the stop, which takes at least {least:,} replications, since "
        f"{cause}. {', or '.join(remedies)}. Until then the map is an estimate, and not certified."
    )


def of_near_miss(needed: float, spent: int) -> Iterator[str]:
    if 0 < needed < _NEARLY_THERE * spent:
        yield (
            f"The stop is about {needed:,} replications away, if they go to the right pairs. "
            "Raise the budget and use strategy 'auto', which samples toward the stop."
        )


def of_failures(failed: Bools, leaning: Bools) -> Iterator[str]:
    """By context: those with a failure, and others that rest on a design that has one."""
    if failed.any():
        yield (
            f"{_count(failed.sum(), 'context')} cannot be certified, however many replications "
            "are made, because failed replications may have biased the means."
        )
    if leaning.any():
        yield (
            f"{_count(leaning.sum(), 'context')} cannot be certified through the model, because "
            "replications failed at its design. Remove [model] from the study, and strategy "
            "'auto' will simulate and certify such contexts directly."
        )


def of_model(leaning: int, tested: bool, rejected: bool) -> Iterator[str]:
    if leaning:
        yield (
            f"The guarantee for {_count(leaning, 'context')} comes through the model, and "
            "holds only if its basis is right. "
            + (
                "The data do not reject the basis, which does not prove it."
                if tested
                else "Too few contexts were simulated to test that."
            )
        )
    if rejected:
        yield (
            "The data reject the model, so the stop certifies a context only by replications "
            "made there, which a strategy that samples the design alone never makes."
        )


def of_outputs(spec: StopSpec, pairs: Records, differences: Records) -> Iterator[str]:
    """The tables are those of every scenario."""
    found = [
        find_non_normality(table, paired if spec.shared_seeds else None)
        for table, paired in zip(pairs, differences, strict=True)
    ]
    one_value, two_values, long_tail = np.any(found, axis=0)
    if long_tail.any() and spec.takes_outputs_as_normal:
        yield (
            f"The stop assumes normal outputs, and {_count(long_tail.sum(), 'pair')} showed strong "
            "skew or far outliers, so the confidence may be well below what it states. Remove "
            "stop.rarest_event, or give a stop.range."
        )
    elif long_tail.any():
        yield (
            f"{_count(long_tail.sum(), 'pair')} showed strong skew or far outliers. The stop "
            "allows for them, but not for a tail that goes on far beyond them. Averaging more "
            "patients in each replication makes it safer."
        )
    if two_values.any():
        yield (
            f"{_count(two_values.sum(), 'pair')} showed two values only, as 0/1 outcomes do. If "
            "the outputs have limits, give them as stop.range, and the guarantee is exact."
        )
    if one_value.any():
        yield (
            f"{_count(one_value.sum(), 'pair')} showed one value only, which is not taken as "
            "certain. "
            + (
                "The stop allows for a rare other value within the range seen so far."
                if all(map(widest_span, pairs))
                else "Nothing can be certified until some context's outputs differ, or the study "
                "gives a stop.range."
            )
        )


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
