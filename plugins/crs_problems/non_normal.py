"""Random problems whose outputs are far from normal, for testing the stop's certificate."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtr, stdtrit

from crs_problems.simulators.normal import NoiseOptions, standard_normals
from crs_service.plugin import Floats, Ints, Problem

Outputs = Callable[[tuple[Ints, Ints], Floats, Floats], Floats]
"""From pairs, a uniform and a standard normal for each run: its output, less the pair's mean."""

# Every rival is this much worse than the best, so that at a tolerance of 1 each is an error.
_NEAR_MISS = 1.001
# Seeds end below 2³¹, so draws from here on are new ones.
_SECOND_DRAW = 2**31


class Draws(NamedTuple):
    rng: np.random.Generator
    is_best: Any
    """Contexts by treatments."""

    def between(self, low: float, high: float) -> float:
        """Evenly on a log scale."""
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def around(self, centre: float, factor: float = 1.5) -> Floats:
        """For each pair."""
        return np.asarray(centre * factor ** self.rng.uniform(-1, 1, self.is_best.shape))


def _rare_event(draws: Draws, struck: Any, direction: float) -> Outputs:
    """An event in 1% to 8% of runs moves the mean of the `struck` pairs by 1.2 to 5."""
    chances = draws.around(draws.between(0.015, 0.05))
    sizes = direction * struck * draws.around(draws.between(1.8, 3.3)) / chances
    noise = draws.around(draws.between(0.2, 5))
    return lambda at, u, z: sizes[at] * ((u < chances[at]) - chances[at]) + noise[at] * z


def _rare_harm(draws: Draws) -> Outputs:
    return _rare_event(draws, ~draws.is_best, 1.0)


def _rare_cure(draws: Draws) -> Outputs:
    return _rare_event(draws, draws.is_best, -1.0)


def _patchy_harm(draws: Draws) -> Outputs:
    """Half of the contexts are spared."""
    struck = draws.rng.permutation(len(draws.is_best))[:, None] % 2 == 0
    return _rare_event(draws, ~draws.is_best & struck, 1.0)


def _zero_inflated(draws: Draws) -> Outputs:
    """A lognormal cost in a few runs, on top of a fixed one."""
    chances, means = draws.around(draws.between(0.015, 0.2)), draws.around(draws.between(1.5, 4), 2)
    spread = draws.between(0.3, 1.0)
    return lambda at, u, z: (
        means[at] * ((u < chances[at]) / chances[at] * np.exp(spread * z - spread**2 / 2) - 1)
    )


def _lognormal(draws: Draws) -> Outputs:
    """The rivals have a long tail, and the best is steady."""
    spreads = np.where(draws.is_best, 0.3, draws.between(1.0, 2.2))
    means = draws.around(draws.between(2, 8))
    return lambda at, u, z: means[at] * np.expm1(spreads[at] * z - spreads[at] ** 2 / 2)


def _pareto(draws: Draws) -> Outputs:
    """The rivals' tail index is 1.8 to 3, so they have no third moment and perhaps no variance."""
    index, means = draws.between(1.8, 3.0), draws.around(draws.between(2, 8))
    return lambda at, u, z: np.where(
        draws.is_best[at], z, means[at] * ((index - 1) * (u ** (-1 / index) - 1) - 1)
    )


def _student(draws: Draws) -> Outputs:
    dof, scales = draws.between(2.2, 4.0), draws.around(draws.between(1, 6), 2)
    return lambda at, u, z: scales[at] * stdtrit(dof, u)


def _mixture(draws: Draws) -> Outputs:
    """Three kinds of patient: most, a tenth who do much better, and a few who do far worse."""
    worse, noise = draws.around(draws.between(0.015, 0.04)), draws.around(draws.between(0.5, 3))
    harms, gains = (
        draws.around(draws.between(1, 3), 2) / worse,
        draws.around(draws.between(5, 20), 2),
    )
    return lambda at, u, z: (
        harms[at] * ((u < worse[at]) - worse[at]) - gains[at] * ((u > 0.9) - 0.1) + noise[at] * z
    )


def _rarely_apart(draws: Draws) -> Outputs:
    """A rare harm that hides in the outputs' noise. With correlation=1 it is all that differs."""
    chance, noise = draws.between(0.01, 0.04), draws.between(10, 60)
    sizes = ~draws.is_best * draws.around(draws.between(1.8, 3.3)) / chance
    return lambda at, u, z: sizes[at] * ((u < chance) - chance) + noise * z


def _uneven_scales(draws: Draws) -> Outputs:
    """Exponential costs, whose scale differs thirtyfold between contexts."""
    scales = draws.around(2.0, 2) * 5.5 ** draws.rng.uniform(-1, 1, (len(draws.is_best), 1))
    return lambda at, u, z: -scales[at] * (np.log(u) + 1)


def _normal(draws: Draws) -> Outputs:
    deviations = draws.around(draws.between(0.3, 10), 3)
    return lambda at, u, z: deviations[at] * z


UNBOUNDED = {
    "rare-harm": _rare_harm,
    "rare-cure": _rare_cure,
    "patchy-harm": _patchy_harm,
    "zero-inflated": _zero_inflated,
    "lognormal": _lognormal,
    "pareto": _pareto,
    "student": _student,
    "mixture": _mixture,
    "rarely-apart": _rarely_apart,
    "uneven-scales": _uneven_scales,
    "normal": _normal,
}
BOUNDED = ("events", "two-point", "beta")
TOP = 50.0
"""The outputs of the bounded kinds lie between 0 and this."""


class NonNormalOptions(NoiseOptions):
    kind: Literal[(*UNBOUNDED, *BOUNDED)] = "rare-harm"  # type: ignore[valid-type]
    contexts: int = Field(1, ge=1, le=100_000)
    treatments: int = Field(2, ge=2, le=1_000)


class NonNormal(Problem):
    """Rare events, heavy tails and mixtures, where every rival is just over 1 behind the best.

    At a tolerance of 1 every wrong choice is therefore an error. Sizes and chances are drawn anew
    in each macro-replication. docs/reference/lab.md has the kinds.
    """

    name = "non-normal"
    Options = NonNormalOptions

    def __init__(self, options: NonNormalOptions, rng: np.random.Generator) -> None:
        super().__init__(options, rng)
        # One treatment is the best throughout, so the others cannot show its outliers for it.
        is_best = np.zeros((options.contexts, options.treatments), np.bool_)
        is_best[:, rng.integers(options.treatments)] = True
        draws = Draws(rng, is_best)
        self._means = np.where(is_best, 0.0, _NEAR_MISS)
        if options.kind in UNBOUNDED:
            about_mean = UNBOUNDED[options.kind](draws)
            self._outputs: Outputs = lambda at, u, z: self._means[at] + about_mean(at, u, z)
        else:
            self._means += draws.around(draws.between(0.6, 16))[:, :1]
            self._outputs = self._bounded(draws)

    def _bounded(self, draws: Draws) -> Outputs:
        means = self._means
        if self.options.kind == "events":
            return lambda at, u, z: np.where(u < means[at] / TOP, TOP, 0.0)
        if self.options.kind == "beta":  # with a second parameter of 1
            return lambda at, u, z: TOP * u ** (TOP / means[at] - 1)
        # A rival nearly always looks the better, and is otherwise as bad as can be.
        usual = means * (1 - draws.between(0.3, 1.0) * np.minimum(1, 2 / means))
        chances = (means - usual) / (TOP - usual)
        return lambda at, u, z: np.where(
            draws.is_best[at], means[at], np.where(u < chances[at], TOP, usual[at])
        )

    def study(self) -> dict[str, Any]:
        contexts, treatments = self._means.shape
        return {
            "name": self.name,
            "goal": "minimize",
            "budget": min(100_000 * contexts * treatments, 10**8),
            "treatments": [f"t{number + 1}" for number in range(treatments)],
            "contexts": {"group": list(range(1, contexts + 1))},
        }

    def simulate(self, contexts: Ints, treatments: Ints, seeds: Ints) -> Floats:
        correlation = self.options.correlation
        uniforms = ndtr(standard_normals(treatments, seeds + _SECOND_DRAW, correlation))
        normals = standard_normals(treatments, seeds, correlation)
        return np.asarray(self._outputs((contexts, treatments), uniforms, normals), np.float64)

    def true_means(self) -> Floats:
        return self._means
