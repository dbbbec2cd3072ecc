"""What differs between two studies, in words."""

from collections.abc import Collection, Mapping
from itertools import zip_longest
from typing import Any

from crs_service.errors import InputError, suggest
from crs_service.study.contexts import Contexts, describe
from crs_service.study.expression import Expression
from crs_service.study.study import Study
from crs_service.study.validation import Section
from crs_service.tabular.scalars import value_key

FIXED_KEYS = "name", "seed", "common_random_numbers", "all_treatments_at_once", "outputs"
_BEHIND_STATISTICS = (
    *("goal", "treatments", "contexts", "exclude"),
    *("objective", "economics", "scenarios"),
)


def fixed_differences(old: Study, new: Study) -> list[str]:
    """Differences in the parts that a session cannot change, since its runs depend on them."""
    return _differences(old, new, FIXED_KEYS)


def attaching_differences(old: Study, new: Study) -> list[str]:
    """Differences that make `new` another study to a worker, which must not attach with it."""
    found = _differences(old, new, (*FIXED_KEYS, "goal", "objective"))
    if old.treatment_names != new.treatment_names:
        found.append(f"the treatments are {new.treatment_names}, not {old.treatment_names}")
    else:
        found += [
            f"treatment {was.name!r} has parameters {now.parameters}, not {was.parameters}"
            for was, now in zip(old.treatments, new.treatments, strict=True)
            if was != now
        ]
    if _differs(old, new, "contexts"):
        found.append(_context_difference(old.contexts, new.contexts))
    return found


def keeps_statistics(old: Study, new: Study) -> bool:
    """Whether every run counts as before, in the same place and with the same value."""
    if old.keeps_each_scenario != new.keeps_each_scenario:
        return False
    return not any(_differs(old, new, key) for key in _BEHIND_STATISTICS)


def changes(old: Study, new: Study) -> list[str]:
    """Differences in the parts that an update can change."""
    found = [f"budget {old.budget:,} → {new.budget:,}"] if old.budget != new.budget else []
    found += _treatment_changes(old, new) + _context_changes(old.contexts, new.contexts)
    for key in ("goal", "objective", "estimator", "deterministic"):
        if _differs(old, new, key):
            found.append(f"{key} {getattr(old, key)!r} → {getattr(new, key)!r}")
    for key in ("strategy", "model", "stop", "economics"):
        if _differs(old, new, key):
            found.append(f"{key} {_summary(getattr(old, key))} → {_summary(getattr(new, key))}")
    tables = {"weights": "new weights", "scenarios": "new scenarios", "exclude": "other exclusions"}
    return found + [words for key, words in tables.items() if _differs(old, new, key)]


def overridden(study: Study, overrides: Mapping[str, Any]) -> Study:
    """The study with no stop, and with other scenario values, or another objective or goal."""
    keys = {key: overrides[key] for key in ("objective", "goal") if key in overrides}
    values = {name: value for name, value in overrides.items() if name not in keys}
    objective = keys.get("objective", study.objective)
    # Declared economics go with the study's own objective.
    economics = None if "objective" in keys else study.economics
    texts = objective, *(text for _, text in economics or ())
    used = [name for text in texts if isinstance(text, str) for name in Expression(text).names]
    for name in values:
        if name not in used:
            known = [*(n for n in study.scenarios.names if n in used), "objective", "goal"]
            raise InputError(f"the objective has no {name!r} to set: {suggest(name, known)}")
    scenarios = study.scenarios.overridden(values) if values else study.scenarios
    if not set(used) & set(scenarios.names):
        scenarios = type(scenarios)()
    return study.replace(
        **keys, scenarios=scenarios, stop=None, economics=economics and dict(economics)
    )


def _differs(old: Study, new: Study, key: str) -> bool:
    was, now = getattr(old, key), getattr(new, key)
    return was is not now and bool(was != now)


def _differences(old: Study, new: Study, keys: Collection[str]) -> list[str]:
    return [
        f"{key} is {getattr(new, key)!r}, not {getattr(old, key)!r}"
        for key in keys
        if _differs(old, new, key)
    ]


def _treatment_changes(old: Study, new: Study) -> list[str]:
    was, now = ({t.name: t.parameters for t in study.treatments} for study in (old, new))
    found = [f"treatment {name!r} added" for name in now if name not in was]
    found += [f"treatment {name!r} removed" for name in was if name not in now]
    found += [
        f"treatment {name!r} ({describe(was[name])}) → ({describe(now[name])})"
        for name in now
        if was.get(name, now[name]) != now[name]
    ]
    in_order = [name for name in was if name in now] == [name for name in now if name in was]
    return found if in_order else [*found, "treatments reordered"]


def _context_changes(old: Contexts, new: Contexts) -> list[str]:
    if old is new or old == new:
        return []
    if set(old.names) != set(new.names):
        return [f"context variables {', '.join(old.names)} → {', '.join(new.names)}"]
    kept = sum(old.find(context) is not None for context in new)
    counts = {"added": len(new) - kept, "removed": len(old) - kept}
    found = [f"{n:,} context{'s' * (n > 1)} {verb}" for verb, n in counts.items() if n]
    return found or ["contexts reordered"]


def _summary(section: Section | None) -> str:
    if section is None:
        return "none"
    data = section.model_dump(exclude_none=True)
    name, settings = data.pop("name", ""), describe(data)
    settings = settings if len(settings) < 100 else settings[:100] + "…"
    return f"{name} ({settings})".lstrip() if settings else name


def _context_difference(old: Contexts, new: Contexts) -> str:
    if old.names != new.names:
        return f"the context variables are {list(new.names)}, not {list(old.names)}"
    if len(old) != len(new):
        return f"there are {len(new):,} contexts, not {len(old):,}"
    return next(
        f"context {number} is {now}, not {was}"
        for number, (was, now) in enumerate(zip_longest(old, new), 1)
        if list(map(value_key, was.values())) != list(map(value_key, now.values()))
    )
