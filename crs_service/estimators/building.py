"""Turns a study's `[model]` into numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from crs_service import limits
from crs_service.arrays import Floats, Ints, read_only
from crs_service.errors import InputError, PluginError, suggest
from crs_service.estimators.design import choose_design, dependencies, design_size
from crs_service.estimators.linear import LinearModel
from crs_service.study import terms
from crs_service.study.contexts import (
    Context,
    Contexts,
    check_label,
    check_scalar,
    check_variables,
    describe,
)
from crs_service.study.study import ModelChoice, Study
from crs_service.tabular.scalars import Scalar, is_number, spell, value_key

Basis: TypeAlias = Callable[[Context], Mapping[str, float]]
_Fill: TypeAlias = Callable[[Contexts, Floats], None]
"""Writes the terms after the intercept at some contexts into an array, contexts by terms."""

INTERCEPT = "intercept"
# An error explains so many, which keeps it to a few lines, and only lists the rest.
_DEPENDENCIES_NAMED = 4


def build_model(
    study: Study,
    bases: Mapping[str, Basis],
    extra_contexts: Sequence[Context] = (),
    design: Sequence[int] | None = None,
) -> tuple[LinearModel, list[Context]]:
    """The study's model, and the design contexts that lie outside the study.

    The model has a row for each context and then for each of those. `extra_contexts` are the ones
    that earlier models of the session brought: they keep their rows, and new ones follow. `design`
    is the rows that were chosen before, so that a resumed session never chooses anew.
    """
    choice, contexts = _choice(study), study.contexts
    given, extras = _place_design(study, extra_contexts)
    names, fill = _resolve(study, bases)
    if choice.features is not None and extras:
        raise InputError(
            f"model.features has values for the study's contexts only, and the design context "
            f"{describe(extras[0])} is not one of them: give the model as terms instead"
        )
    size = design_size(len(contexts), len(names) + 1) if given is None else len(given)
    limits.check(len(contexts) * size, limits.MODEL_CELLS, "contexts times design contexts")
    features = _allocate(len(contexts) + len(extras), names)
    inside, outside = np.split(features, [len(contexts)])
    fill(contexts, inside[:, 1:])
    _check_magnitude(inside, names, contexts)
    if extras:
        fill(listed(contexts.names, extras), outside[:, 1:])
        _check_magnitude(outside, names, extras)
    if design is not None:
        rows = np.array(design, np.int64)
    elif given is not None:
        rows = given
        _check_design(features, rows, names)
    else:
        _check_basis(inside, names)
        rows = choose_design(inside, contexts)
    return LinearModel((INTERCEPT, *names), read_only(features), read_only(rows)), extras


def features_at(study: Study, bases: Mapping[str, Basis], contexts: Sequence[Context]) -> Floats:
    """f(x) for new contexts, in the columns of the model's `raw_features`.

    Where the client sent the features, each context gives those by name.
    """
    names, fill = _resolve(study, bases)
    features = _allocate(len(contexts), names)
    if _choice(study).features is None:
        check_values(study.contexts, contexts, "context")
        fill(listed(study.contexts.names, contexts), features[:, 1:])
    else:
        for number, context in enumerate(contexts, 1):
            what = f"context {number}, which must give the model's features,"
            check_variables(context, names, what)
            features[number - 1, 1:] = [_number(context[n], n, f"context {number}") for n in names]
    _check_magnitude(features, names, contexts)
    return features


def _choice(study: Study) -> ModelChoice:
    if study.model is None:
        raise InputError(f"the study {study.name!r} has no [model]")
    return study.model


def _resolve(study: Study, bases: Mapping[str, Basis]) -> tuple[list[str], _Fill]:
    choice = _choice(study)
    if choice.features is not None:
        return _client_features(choice.features, len(study.contexts))
    if isinstance(choice.basis, list):
        parsed = terms.parse_terms(choice.basis, _levels(study))
    elif choice.basis in terms.PRESETS:
        parsed = terms.preset_terms(choice.basis, _levels(study))
    elif choice.basis in bases:
        return _plugin_basis(choice.basis, bases[choice.basis], study.contexts[0])
    else:
        raise InputError(
            f"no preset or plugin here offers a basis {choice.basis!r} (terms go in a list, and "
            "--plugin loads a plugin's file): "
            f"{suggest(choice.basis, [*terms.PRESETS, *bases])}"
        )
    return list(map(terms.term_name, parsed)), lambda rows, out: terms.fill(parsed, rows, out)


def _levels(study: Study) -> terms.LevelsByVariable:
    design = _choice(study).design or ()
    levels = {}
    for name, values in zip(study.contexts.names, study.contexts.levels, strict=True):
        keys = dict.fromkeys(map(value_key, [*values, *(context[name] for context in design)]))
        levels[name] = [value for _, value in keys]
    return levels


def _client_features(features: Mapping[str, list[float]], size: int) -> tuple[list[str], _Fill]:
    for name, values in features.items():
        if len(values) != size:
            raise InputError(f"the feature {name!r} has {len(values)} values for {size} contexts")

    def fill(contexts: Contexts, out: Floats) -> None:
        for column, values in zip(out.T, features.values(), strict=True):
            column[:] = values

    return list(features), fill


def _plugin_basis(name: str, basis: Basis, first: Context) -> tuple[list[str], _Fill]:
    expected = basis(first).keys()
    limits.check(len(expected), limits.TERMS, f"terms in the basis {name!r}")
    names = [check_label(term, f"each term's name in the basis {name!r}") for term in expected]

    def fill(contexts: Contexts, out: Floats) -> None:
        for row, context in zip(out, contexts, strict=True):
            values = basis(context)
            if values.keys() != expected:
                raise PluginError(
                    f"basis {name!r} must give the same terms everywhere, but gave {names} at "
                    f"{describe(first)} and {list(values)} at {describe(context)}"
                )
            row[:] = [values[term] for term in names]

    return names, fill


def _place_design(study: Study, earlier: Sequence[Context]) -> tuple[Ints | None, list[Context]]:
    """The rows of the design, if one is given, and all the contexts outside the study."""
    contexts, design, extras = study.contexts, _choice(study).design, list(earlier)
    if design is None:
        return None, extras
    check_values(contexts, design, "design context")

    def key(context: Context) -> tuple[object, ...]:
        return tuple(value_key(context[name]) for name in contexts.names)

    outside = {key(context): row for row, context in enumerate(extras, len(contexts))}
    numbers: dict[int, int] = {}
    for number, context in enumerate(design, 1):
        if (row := contexts.find(context)) is None:
            row = outside.setdefault(key(context), len(contexts) + len(extras))
        if row == len(contexts) + len(extras):
            extras.append({name: context[name] for name in contexts.names})
        if numbers.setdefault(row, number) != number:
            raise InputError(
                f"design contexts {numbers[row]} and {number} are the same ({describe(context)})"
            )
    return np.array(list(numbers), np.int64), extras


def check_values(known: Contexts, contexts: Sequence[Context], what: str) -> None:
    """A numeric variable may take any number, and a categorical one only the study's levels."""
    for number, context in enumerate(contexts, 1):
        check_variables(context, known.names, f"{what} {number}")
    for name, levels in zip(known.names, known.levels, strict=True):
        labels = None if all(map(is_number, levels)) else set(map(value_key, levels))
        for number, context in enumerate(contexts, 1):
            value = context[name]
            if labels is None:
                _number(value, name, f"{what} {number}")
            elif value_key(check_scalar(value, f"{name!r} in {what} {number}")) not in labels:
                raise InputError(
                    f"{name!r} in {what} {number} is {value!r}, which no context of the study has: "
                    f"{suggest(spell(value), map(spell, levels))}"
                )


def _number(value: Scalar, name: str, where: str) -> float:
    if not is_number(check_scalar(value, f"{name!r} in {where}")):
        raise InputError(f"{name!r} in {where} must be a number, and is {value!r}")
    return float(value)


def listed(names: Sequence[str], contexts: Sequence[Context]) -> Contexts:
    """Contexts that are checked already, and that may repeat."""
    codes = np.broadcast_to(np.arange(len(contexts))[:, None], (len(contexts), len(names)))
    return Contexts(names, [[c[name] for c in contexts] for name in names], codes, is_grid=False)


def _allocate(rows: int, names: Sequence[str]) -> Floats:
    limits.check(rows * (len(names) + 1), limits.MODEL_CELLS, "contexts times terms")
    return np.ones((rows, len(names) + 1))


def _check_magnitude(
    features: Floats, names: Sequence[str], at: Contexts | Sequence[Context]
) -> None:
    size = np.maximum(features.max(axis=0, initial=0), -features.min(axis=0, initial=0))
    for column in np.flatnonzero(~(size <= limits.OUTPUT_MAGNITUDE)).tolist():
        row = int(np.argmin(np.abs(features[:, column]) <= limits.OUTPUT_MAGNITUDE))
        raise InputError(
            f"the term {names[column - 1]!r} is {features[row, column]:g} at {describe(at[row])}: "
            f"it must be a number within ±{limits.OUTPUT_MAGNITUDE:g}"
        )


def _check_basis(features: Floats, names: Sequence[str]) -> None:
    if found := dependencies(features):
        rows, columns = features.shape
        advice = (
            f"{columns} terms, with the intercept, need as many contexts, and there are {rows}"
            if rows < columns
            else "The intercept is implicit: list the terms without these"
        )
        raise InputError(
            f"the basis has dependent terms: over the contexts, {_explain(found, names)}. {advice}"
        )


def _check_design(features: Floats, design: Ints, names: Sequence[str]) -> None:
    if found := dependencies(features[design]):
        if len(features) >= features.shape[1]:
            _check_basis(features, names)  # no design would do
        advice = (
            f"{features.shape[1]} terms, with the intercept, need as many design contexts, and "
            f"there are {len(design)}"
            if len(design) < features.shape[1]
            else "Add design contexts, or leave the design out to have one chosen"
        )
        raise InputError(
            f"the design leaves terms dependent: over it, {_explain(found, names)}. {advice}"
        )


def _explain(found: Mapping[int, list[int]], names: Sequence[str]) -> str:
    clauses = [
        f"{names[column - 1]!r} "
        + (f"follows from {', '.join(repr(names[c - 1]) for c in on)}" if on else "is constant")
        for column, on in list(found.items())[:_DEPENDENCIES_NAMED]
    ]
    if others := list(found)[_DEPENDENCIES_NAMED:]:
        clauses.append(f"likewise {', '.join(repr(names[column - 1]) for column in others)}")
    return "; ".join(clauses)
