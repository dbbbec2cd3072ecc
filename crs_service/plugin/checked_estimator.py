"""Stands between a session and one of its estimators, so that a faulty one can harm nothing."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from crs_service.arrays import Floats, Ints, read_only
from crs_service.errors import InputError, PluginError
from crs_service.estimators.estimates import Estimates
from crs_service.estimators.shared_errors import SharedErrors
from crs_service.estimators.threads import one_thread
from crs_service.plugin.estimator import BaseEstimator
from crs_service.plugin.registry import PLUGIN_FAULTS, Offer, describe_fault
from crs_service.plugin.view import View
from crs_service.study.contexts import Context

# Infinite degrees of freedom would make NaN of Welch's formula. This many give the normal law.
_MOST_FREEDOM = 1e9


class CheckedEstimator:
    """Raises InputError if the estimator refuses the study, and PluginError on any fault."""

    def __init__(self, offer: Offer[BaseEstimator], view: View) -> None:
        self._view, self._label = view, f"estimator {offer.kind.name!r} of {offer.package}"
        try:
            with self._sheltered():
                self._estimator = offer.kind(view)
        except InputError as refusal:
            raise InputError(f"estimator {offer.kind.name!r} cannot run: {refusal}") from None
        except PLUGIN_FAULTS as error:
            raise PluginError(f"{self._label} failed to start: {describe_fault(error)}") from error

    def estimate(self, faults: list[str]) -> Estimates | None:
        """`faults` gets a warning whenever the estimates' shared errors fail later on."""
        rows = self._view.n_contexts, len(self._view.pairs)
        found = self._call("estimate", lambda: self._estimator.estimate(), rows)
        if found and found.shared:
            return replace(found, shared=_Guarded(found, self._label, faults))
        return found

    def predict(self, contexts: Sequence[Context]) -> Estimates | None:
        copies = [dict(context) for context in contexts]
        return self._call("predict", lambda: self._estimator.predict(copies), (len(contexts),))

    def _call(
        self, method: str, call: Callable[[], Any], rows: tuple[int, ...]
    ) -> Estimates | None:
        try:
            with self._sheltered():
                answer = call()
            return None if answer is None else _checked(answer, rows, self._view.n_treatments)
        except PLUGIN_FAULTS as error:
            cause = error if isinstance(error, PluginError | InputError) else describe_fault(error)
            raise PluginError(f"{self._label} failed in {method}(): {cause}") from error

    @contextmanager
    def _sheltered(self) -> Iterator[None]:
        """Looking at a result must not change what the strategy draws next."""
        generator = self._view.rng.bit_generator
        state = generator.state
        try:
            with one_thread():
                yield
        finally:
            generator.state = state


class _Guarded(SharedErrors):
    """An estimator's shared errors, which count as none wherever they cannot be worked out."""

    def __init__(self, estimates: Estimates, label: str, faults: list[str]) -> None:
        assert estimates.shared
        self._shared, self._label, self._faults = estimates.shared, label, faults
        self._treatments = estimates.means.shape[1]
        self.size, self.own = estimates.shared.size, estimates.shared.own

    def at(self, rows: Ints, normals: Floats) -> Floats:
        return self._call("at", (len(rows), self._treatments, normals.shape[1]), rows, normals)

    def of_sum(self, loadings: Floats) -> Floats:
        return self._call("of_sum", (self.size,), loadings)

    def spillover(self, interest: Floats) -> Floats:
        return self._call("spillover", interest.shape, interest)

    def _call(self, method: str, shape: tuple[int, ...], *arguments: Any) -> Floats:
        try:
            with one_thread():
                answer = np.asarray(
                    getattr(self._shared, method)(*map(read_only, arguments)), float
                )
            if answer.shape != shape or not np.isfinite(answer).all():
                raise ValueError(f"the answer is not an array of {shape} finite numbers")
        except PLUGIN_FAULTS as error:
            self._faults.append(
                f"The figures over all contexts may be wrong, because {self._label} failed in "
                f"shared.{method}(): {describe_fault(error)}"
            )
            return np.zeros(shape)
        return answer


def _checked(answer: Any, rows: tuple[int, ...], treatments: int) -> Estimates:
    """A read-only copy, with every array in full."""
    if not isinstance(answer, Estimates):
        raise PluginError(f"it returned {answer!r:.80}, not Estimates")
    shape = np.shape(answer.means)
    if shape not in [(size, treatments) for size in rows]:
        raise PluginError(f"its means have the shape {shape}, not {(rows[0], treatments)}")

    def array(name: str, shape: tuple[int, ...], lowest: float) -> Floats:
        values = np.array(getattr(answer, name), np.float64)
        if values.shape not in (shape, ()):
            raise PluginError(f"its {name} have the shape {values.shape}, not {shape}")
        values = np.minimum(values, _MOST_FREEDOM) if name == "freedom" else values
        if (np.isinf(values) | (values < lowest)).any():
            raise PluginError(f"some of its {name} are infinite{' or negative' * (lowest == 0)}")
        return read_only(values if values.shape else np.full(shape, values))

    if not isinstance(answer.shared, SharedErrors | None):
        raise PluginError("its `shared` is no SharedErrors")
    by_row = shape if answer.gap_variances is None else (*shape, treatments)
    if (shared := answer.shared) and (
        operator.index(shared.size) < 1 or (shared.own is not None and shared.own.shape != by_row)
    ):
        raise PluginError(f"its `shared` needs a positive size, and an `own` of shape {by_row}")
    is_of_gaps = answer.noise is not None and np.ndim(answer.noise) == 3
    noise_shape = (*shape, treatments) if is_of_gaps else shape
    paired = answer.gap_variances is not None
    warnings = [answer.warnings] if isinstance(answer.warnings, str) else answer.warnings
    return Estimates(
        array("means", shape, -np.inf),
        array("variances", shape, 0),
        array("freedom", shape, 0),
        array("gap_variances", (*shape, treatments), 0) if paired else None,
        answer.shared,
        None if answer.noise is None else array("noise", noise_shape, 0),
        bool(answer.is_pooled),
        tuple(map(str, warnings)),
        bool(answer.reliable),
    )
