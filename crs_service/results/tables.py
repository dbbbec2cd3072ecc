"""A result as named tables. Whatever shows a result, or puts it into a message, reads these."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crs_service.arrays import Floats
from crs_service.results.cost_effectiveness import CostEffectiveness
from crs_service.results.incremental import incremental_columns
from crs_service.results.maps import Map
from crs_service.results.result import Result, probabilities


class Table(NamedTuple):
    dimensions: tuple[str, ...]
    """The names of the axes that every column has."""
    columns: Mapping[str, NDArray[Any]]

    def flat(self, name: str) -> list[Any]:
        """A column, with the last dimension changing fastest."""
        return list(self.columns[name].ravel().tolist())


def tables_of(result: Result) -> dict[str, Table]:
    """Means are in the user's sign, and NaN stands for what the data cannot give."""
    return {
        "choices": _choices(result),
        "means": _means(result),
        "outputs": _outputs(result),
        "scenarios": _scenarios(result),
    }


def economic_tables_of(economics: CostEffectiveness, with_sweep: bool) -> dict[str, Table]:
    """A *setting* stands for the scenarios that differ in their threshold alone."""
    settings, excluded = economics.settings, economics.excluded
    of_contexts = [incremental_columns(economics.of_contexts(own), excluded) for own in settings]
    for_all = np.atleast_2d(excluded[economics.weights > 0].any(axis=0))
    of_all = [incremental_columns(economics.of_population(own), for_all) for own in settings]
    tables = {
        "increments": Table(
            ("context", "setting", "treatment"),
            {name: np.stack([own[name] for own in of_contexts], axis=1) for name in of_all[0]},
        ),
        "population": Table(
            ("setting", "treatment"),
            {name: np.concatenate([own[name] for own in of_all]) for name in of_all[0]},
        ),
    }
    if with_sweep:
        thresholds = economics.sweep()
        shape = len(thresholds), len(excluded), len(settings)
        best, confidence = np.empty(shape, np.int64), np.empty(shape)
        for step, at in np.ndindex(len(thresholds), len(settings)):
            found = economics.map_at(settings[at], thresholds[step])
            best[step, :, at], confidence[step, :, at] = found.best, found.confidence
        tables["thresholds"] = Table(("threshold",), {"threshold": np.array(thresholds)})
        tables["sweep"] = Table(
            ("threshold", "context", "setting"), {"best": best, "confidence": confidence}
        )
    return tables


def _stacked(result: Result, of_map: Callable[[Map], NDArray[Any]]) -> NDArray[Any]:
    return np.stack(list(map(of_map, result.maps)), axis=1)


def _choices(result: Result) -> Table:
    return Table(
        ("context", "scenario"),
        {
            "best": _stacked(result, lambda own: own.best),
            "confidence": _stacked(result, lambda own: own.confidence),
            "expected_loss": _stacked(result, lambda own: own.losses),
        },
    )


def _means(result: Result) -> Table:
    """Beside pooled estimates, `mean` is each pair's own."""
    view, sign = result.session.view, result.study.sign
    means = sign * _stacked(result, lambda own: own.means) + 0.0  # Adding zero removes -0.0.
    errors = np.sqrt(_stacked(result, lambda own: own.variances))
    pooled: dict[str, Floats] = {}
    if any(own.is_pooled for own in result.maps):
        pooled = {"pooled_mean": means.copy(), "pooled_standard_error": errors.copy()}
        for at in (at for at, own in enumerate(result.maps) if own.is_pooled):
            own = result.own_means(result.series[at])
            means[:, at], errors[:, at] = sign * own.means + 0.0, np.sqrt(own.variances)
    failed = view.pairs["failed"][: view.n_contexts]
    of_pairs = {"count": view.count, "failed": failed, "excluded": view.excluded}
    return Table(
        ("context", "scenario", "treatment"),
        {
            **{name: np.broadcast_to(own[:, None], means.shape) for name, own in of_pairs.items()},
            "mean": means,
            "standard_error": errors,
            "gap": _stacked(result, lambda own: own.gaps.means),
            "gap_standard_error": np.sqrt(_stacked(result, lambda own: own.gaps.variances)),
            **pooled,
        },
    )


def _outputs(result: Result) -> Table:
    """Each pair's own means."""
    outputs = list(map(result.own_means, result.session.summaries.measures.outputs.values()))
    shape = len(outputs), *result.session.view.count.shape
    return Table(
        ("output", "context", "treatment"),
        {
            "mean": np.reshape([own.means for own in outputs], shape),
            "standard_error": np.sqrt(np.reshape([own.variances for own in outputs], shape)),
        },
    )


def _scenarios(result: Result) -> Table:
    """`one_for_all` is a treatment's index, or -1 where there is none."""
    weights, rows = result.study.shares, []
    for own in result.maps:
        pcs = result.pcs if len(result.maps) == 1 else probabilities([own], weights)
        single = own.one_for_all(weights) or (-1, np.nan, np.nan)
        rows.append((*pcs, own.losses @ weights, *single))
    names = "pcs_e", "pcs_m", "pcs_a", "expected_loss", "one_for_all", "gain", "gain_standard_error"
    columns = map(np.array, zip(*rows, strict=True))
    return Table(("scenario",), dict(zip(names, columns, strict=True)))
