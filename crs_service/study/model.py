"""Turns a study's `[model]` into numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from crs_service.stats.arrays import Floats
from crs_service.stats.linear import LinearModel
from crs_service.study.contexts import Context
from crs_service.study.study import Study

Basis: TypeAlias = Callable[[Context], Mapping[str, float]]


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
    raise NotImplementedError


def features_at(study: Study, bases: Mapping[str, Basis], contexts: Sequence[Context]) -> Floats:
    """f(x) for new contexts, in the columns of the model's `raw_features`."""
    raise NotImplementedError
