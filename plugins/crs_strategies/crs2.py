"""CR&S Algorithm 2 of Du, Gao and Chen. `numerics.dual` has χ, its gradient and the line search."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from crs_service.plugin import (
    CompiledStrategy,
    Estimator,
    Floats,
    Ints,
    Options,
    Records,
    View,
    compiled,
)
from crs_strategies.numerics.draws import Stream, new_stream
from crs_strategies.numerics.dual import (
    Dual,
    draw_pivot,
    load_chi_and_gradient,
    new_dual,
    steepest_transfer,
    transfer,
)
from crs_strategies.numerics.moments import LEAST_SQUARED_GAP, load_variances
from crs_strategies.startup.design import require_model
from crs_strategies.startup.first_stage import shortfall
from crs_strategies.startup.options import FirstStage, Tolerance, first_stage_of, tolerance_of

# A batch takes a step of descent for each replication, up to this many products c²·λ in all.
# It is a judgement, which bounds the time of one ask.
_PRODUCTS_A_BATCH = 5_000_000


class Fit(NamedTuple):
    features: Floats  # f(x_j) as columns, in a basis where FᵀF = I
    design_features: Floats  # F
    means: Floats  # Ȳ_ih
    coefficients: Floats  # β_i


class Descent(NamedTuple):
    eta: float
    kappa0: float
    tau: float
    most_steps: int
    iteration: Ints  # r
    stream: Stream


@compiled
def refit(design_pairs: Records, fit: Fit, dual: Dual, tolerance: float) -> None:
    """Estimate every gap by least squares. If any context's best has changed, λ starts afresh."""
    features, design_features, means, coefficients = fit
    best, hardness, variances = dual.best, dual.hardness, dual.variances.reshape(-1)
    treatments, contexts = hardness.shape
    load_variances(design_pairs, variances)
    least_squared_gap = LEAST_SQUARED_GAP * variances.mean()
    for index in range(len(design_pairs)):  # no gap feels the shift, and large means stay exact
        means.flat[index] = design_pairs[index].mean - design_pairs[0].mean
    estimates = hardness
    np.dot(means, design_features, coefficients)
    np.dot(coefficients, features, estimates)

    reordered = False
    for j in range(contexts):
        b, lowest = 0, estimates[0, j]
        for i in range(1, treatments):
            if estimates[i, j] < lowest:
                b, lowest = i, estimates[i, j]
        for i in range(treatments):
            hardness[i, j] = 2 / max((estimates[i, j] - lowest + tolerance) ** 2, least_squared_gap)
        hardness[b, j] = 0.0
        reordered |= b != best[j]
        best[j] = b
    if reordered:
        multipliers = dual.multipliers
        multipliers[:] = 1 / ((treatments - 1) * contexts)
        for j in range(contexts):
            multipliers[best[j], j] = 0.0


@compiled
def descend(dual: Dual, descent: Descent) -> None:
    """Steps 1 to 5. The slope W is measured against |a|, so that κ0 means the same everywhere."""
    descent.iteration[0] += 1
    size = load_chi_and_gradient(dual)
    multipliers, gradient = dual.multipliers.reshape(-1), dual.gradient.reshape(-1)
    pivot = draw_pivot(multipliers, descent.eta, descent.stream)
    giver, taker = steepest_transfer(multipliers, gradient, pivot)
    slope = gradient[taker] - gradient[giver]
    fading = math.sqrt(math.log(descent.iteration[0]) / descent.iteration[0])
    steep = -slope > size * min(descent.kappa0, math.sqrt(fading))
    if steep and -slope * multipliers[giver] > size * min(descent.kappa0, fading):
        transfer(dual, giver, taker, slope, descent.tau)


@compiled
def furthest_below_share(chi: Floats, planned: Ints) -> int:
    """Step 6: the design pair with the largest α*/n, where α* ∝ √χ."""
    neediest, need = 0, -1.0
    for index in range(len(chi)):
        if chi[index] / float(planned[index]) ** 2 > need:
            neediest, need = index, chi[index] / float(planned[index]) ** 2
    return neediest


@compiled
def rule(pairs: Records, differences: Records, changed: Ints, chosen: Ints, work: Any) -> int:
    n0, tolerance, design, design_pairs, planned, fit, dual, descent = work
    first_stage_left, ready = 0, True
    for treatment in range(pairs.shape[1]):
        for h, row in enumerate(design):
            index, pair = treatment * len(design) + h, pairs[row, treatment]
            design_pairs[index], planned[index] = pair, pair.count + pair.pending
            first_stage_left += max(0, n0 - planned[index])
            ready &= pair.count >= 2
    for count in range(len(chosen)):
        if count < first_stage_left:
            index = int(np.argmin(planned))
        elif not ready:
            return count
        else:
            if count == first_stage_left:
                refit(design_pairs, fit, dual, tolerance)
                for _ in range(min(len(chosen) - count, descent.most_steps)):
                    descend(dual, descent)
            index = furthest_below_share(dual.chi.reshape(-1), planned)
        chosen[count, 0], chosen[count, 1] = design[index % len(design)], index // len(design)
        planned[index] += 1
    return len(chosen)


class Crs2Options(Options):
    n0: FirstStage = 10
    tolerance: Tolerance = None
    eta: float = Field(0.5, gt=0, le=0.99, description="η, as a fraction of 1/((k − 1)m)")
    kappa0: float = Field(0.001, ge=0, description="κ0, the least relative slope worth a step")
    tau: float = Field(0.5, gt=0, le=0.9, description="τ, by which the line search backs off")


class Crs2(CompiledStrategy):
    """The paper's Algorithm 2: simulate a few design contexts, and predict all by a model."""

    name = "crs2"
    Options = Crs2Options
    rule = staticmethod(rule)

    def __init__(self, view: View, options: Crs2Options) -> None:
        super().__init__(view, options)
        model, m, k = require_model(view), view.n_contexts, view.n_treatments
        self._design = design = np.array(model.design, np.int64)
        p, q = len(design), model.features.shape[1]
        features = model.features[:m].T.copy(), model.features[design]
        fit = Fit(*features, np.zeros((k, p)), np.zeros((k, q)))
        dual = new_dual(model.projection[:m], k)
        descent = Descent(
            eta=options.eta / ((k - 1) * m),
            kappa0=float(options.kappa0),
            tau=float(options.tau),
            most_steps=max(1, _PRODUCTS_A_BATCH // (k * m * p)),
            iteration=np.zeros(1, np.int64),
            stream=new_stream(view.rng),
        )
        tables = np.zeros(k * p, view.pairs.dtype), np.zeros(k * p, np.int64)
        tolerance = tolerance_of(view, options.tolerance)
        self.work = (first_stage_of(view, options), tolerance, design, *tables, fit, dual, descent)
        self._state = {
            "lambda": dual.multipliers,
            "best": dual.best,
            "iteration": descent.iteration,
            "stream": descent.stream,
        }

    def minimum_budget(self) -> int:
        return shortfall(self.view.pairs[self._design], first_stage_of(self.view, self.options))

    def estimator(self) -> Estimator:
        return Estimator.LEAST_SQUARES

    def save(self) -> Any:
        return self._state

    def restore(self, state: Any) -> None:
        for name, array in self._state.items():
            array[:] = state[name]
