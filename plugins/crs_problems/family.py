"""A broad family of random problems, for finding where a strategy is weak."""

from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import expit, ndtri

from crs_problems.simulators.normal import NoiseOptions, NormalProblem, standard_normals
from crs_service.plugin import Floats, Ints


class Size(NamedTuple):
    contexts: int
    treatments: int
    budget: int


SIZES = {
    "plain": Size(10, 5, 4_000),
    "unequal-variances": Size(10, 5, 6_000),
    "many-treatments": Size(4, 50, 6_000),
    "many-contexts": Size(300, 4, 100_000),
    "close-rivals": Size(6, 8, 8_000),
    "ties": Size(6, 4, 6_000),
    "weighted": Size(30, 4, 4_000),
    "skewed": Size(8, 5, 10_000),
    "binary": Size(8, 4, 10_000),
    "rare-events": Size(4, 4, 40_000),
    "rare-successes": Size(4, 4, 20_000),
    "rare-costs": Size(4, 4, 40_000),
}

# These define the problems, and are not tuned.
# The best is ahead by at least this, in standard deviations of the treatments' effects.
_LEAST_GAP = 0.05
_LOG_DEVIATION = 1.0
_EVENT_COST = 50.0


class FamilyOptions(NoiseOptions):
    kind: Literal[tuple(SIZES)] = "plain"  # type: ignore[valid-type]
    contexts: int | None = Field(None, ge=1, le=100_000, description="the kind's own by default")
    treatments: int | None = Field(None, ge=2, le=1_000, description="the kind's own by default")


class Family(NormalProblem):
    """Random problems of twelve kinds, drawn anew in each macro-replication.

    Each starts from standard normal effects, the least being best. docs/reference/lab.md has the
    kinds.
    """

    name = "family"
    Options = FamilyOptions

    def __init__(self, options: FamilyOptions, rng: np.random.Generator) -> None:
        super().__init__(options, rng)
        size = SIZES[options.kind]
        shape = options.contexts or size.contexts, options.treatments or size.treatments
        effects = np.sort(rng.standard_normal(shape))
        effects[:, 0] -= _LEAST_GAP
        if options.kind == "close-rivals":
            effects[:, 1:] = effects[:, :1] + rng.uniform(0.15, 0.4, (shape[0], 1))
        if options.kind == "ties":
            for row in range(0, shape[0], 2):
                effects[row, : rng.integers(2, shape[1] + 1)] = effects[row, 0]
        effects = rng.permuted(effects, axis=1)
        self.means, self.deviations = effects, np.ones(shape)
        self._chances = np.minimum(0.02 * np.exp(0.6 * effects), 0.5)
        self._weights: Floats | None = None
        match options.kind:
            case "unequal-variances":  # a hundredfold within a context, and again between them
                scales = 10 ** rng.uniform(-0.5, 0.5, (shape[0], 1))
                self.means = scales * effects
                self.deviations = scales * 10 ** rng.uniform(-0.5, 0.5, shape)
            case "weighted":
                self._weights = rng.permutation(1 / np.arange(1, shape[0] + 1))
            case "skewed":
                self.means = 1000 * np.exp(0.6 * effects)
            case "binary":
                self.means = self._chances = expit(1 - effects)
            case "rare-events":
                self.means = self._chances
            case "rare-successes":
                self.means = self._chances = np.minimum(0.01 * np.exp(-0.6 * effects), 0.5)
            case "rare-costs":
                self.means = _EVENT_COST * self._chances
        self._thresholds = ndtri(self._chances)

    def study(self) -> dict[str, Any]:
        contexts, treatments = self.means.shape
        kind = self.options.kind
        return {
            "name": self.name,
            "goal": "maximize" if kind in ("binary", "rare-successes") else "minimize",
            "budget": SIZES[kind].budget,
            "treatments": [f"t{number + 1}" for number in range(treatments)],
            "contexts": {"group": list(range(1, contexts + 1))},
        } | ({} if self._weights is None else {"weights": self._weights.tolist()})

    def simulate(self, contexts: Ints, treatments: Ints, seeds: Ints) -> Floats:
        kind, pairs = self.options.kind, (contexts, treatments)
        if kind not in ("skewed", "binary", "rare-events", "rare-successes", "rare-costs"):
            return super().simulate(contexts, treatments, seeds)
        noise = standard_normals(treatments, seeds, self.options.correlation)
        if kind == "skewed":
            return self.means[pairs] * np.exp(_LOG_DEVIATION * noise - _LOG_DEVIATION**2 / 2)
        events = (noise < self._thresholds[pairs]).astype(np.float64)
        if kind != "rare-costs":
            return events
        # Seeds end below 2³¹, so these draws are new ones.
        running_costs = standard_normals(treatments, seeds + 2**31, self.options.correlation)
        return _EVENT_COST * events + running_costs
