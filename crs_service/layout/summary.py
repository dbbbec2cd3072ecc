"""The headlines that every view of a result starts with, and what the result rests on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from crs_client.types import Result
from crs_service.layout import words
from crs_service.layout.map_table import MapTable
from crs_service.layout.words import Table

_ESTIMATORS = {
    "sample-means": "Each context's choice rests on its own runs.",
    "pooled": "Estimates are pooled: a context borrows from those that respond alike.",
    "blended": "Estimates come from the study's model, or a context's own runs where it misfits.",
    "least-squares": "Estimates come from the study's model.",
    "weighted-least-squares": "Estimates come from the study's model.",
}


class Headline(NamedTuple):
    value: str
    meaning: str


def headlines(result: Result) -> list[Headline]:
    """The expected loss, and the gain over one treatment for all, as far as they are known."""
    found, scenarios = [], words.scenario_count(result)
    if (loss := result.get("expected_loss")) is not None:
        over = words.over_scenarios(scenarios)
        meaning = f"expected loss{over}, against always choosing the best"
        found.append(Headline(_loss(loss), meaning))
    single, at = result.get("one_for_all"), ""
    if scenarios > 1:
        # The best single treatment can differ between scenarios, so the gain is that of the first.
        single, values = result["scenarios"][0]["one_for_all"], words.first_scenario(result)
        at = ", ".join(f"{words.plain(name)} = {words.setting(v)}" for name, v in values.items())
        at = f" at {words.plain(at, 100)}"
    if single and single["gain"] is not None and len(result["contexts"]) > scenarios:
        name = words.plain(single["treatment"], 60)
        found.append(Headline(_gain(single), f"gained over one treatment for all{at}: {name}"))
    return found


def units(result: Result) -> str:
    """What the headlines measure."""
    return f"Averages over the population, in the units of {words.objective(result)}."


def pcs_title(result: Result) -> str:
    over = words.over_scenarios(words.scenario_count(result))
    return f"Estimated probability of correct selection{over}"


def caveat(result: Result) -> str:
    """How far the probabilities of correct selection can be trusted."""
    return words.ESTIMATES if result["reliable"] else words.UNRELIABLE


def scenario_table(result: Result) -> list[Table]:
    """The headlines of each scenario, where there are several."""
    if words.scenario_count(result) < 2:
        return []
    scenarios, varied = result["scenarios"], list(words.first_scenario(result))
    lines = [
        [
            ", ".join(words.setting(each["scenario"][name]) for name in varied),
            _loss(each["expected_loss"]),
            words.plain(single["treatment"], 40) if (single := each["one_for_all"]) else "–",
            _gain(single),
            words.percent(each["pcs"]["expected"]),
        ]
        for each in scenarios
    ]
    head = [words.plain(", ".join(varied), 60), "Expected loss", "Best for all", "Gain over it"]
    return [Table(title="By scenario", head=[*head, "PCS_E"], rows=lines, numeric=[1, 3, 4])]


def grounds(result: Result, table: MapTable) -> list[str]:
    """Which estimator made the map, which pairs are ruled out, and which runs do not count."""
    found = []
    if name := result.get("estimator"):
        found.append(_ESTIMATORS.get(name, f"Estimates come from {words.plain(name)}."))
    excluded = table.pairs["excluded"][:: words.scenario_count(result)].sum(axis=0)
    parts = [
        f"{words.plain(name, 40)} in {words.count(contexts, 'context')}"
        for name, contexts in zip(table.looks, excluded, strict=True)
        if contexts
    ]
    if parts:
        found.append(f"Excluded: {words.plain('; '.join(parts), 400)}.")
    found += [
        f"Set aside: {words.count(group['runs'], 'run')} ({words.message(group['reason'], 200)})."
        for group in result.get("set_aside", ())
    ]
    return found


def assumptions(result: Result) -> list[str]:
    """What the certificate rests on, the most important first."""
    return list(map(words.plain, result["stop"].get("assumes", ()))) if result["stop"] else []


def _loss(loss: float | None) -> str:
    return words.amount(loss, 2)


def _gain(single: Mapping[str, Any] | None) -> str:
    return words.estimate(single["gain"], single["standard_error"]) if single else "–"
