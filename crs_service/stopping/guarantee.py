"""Which contexts meet a stop, and about how many more replications the others need."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from crs_service.arrays import Bools, Floats, Ints, Records, read_only
from crs_service.estimators.linear import LinearModel
from crs_service.stopping.direct_proof import first_unproven, leaders, own_needs, proven
from crs_service.stopping.model_proof import ModelProof
from crs_service.stopping.protocols import SessionView
from crs_service.stopping.settings import (
    BoundSettings,
    compared,
    min_runs_by_series,
    new_settings,
    unavoidable_runs,
)
from crs_service.stopping.spec import StopSpec
from crs_service.stopping.tails import lower_allowances, track_jumps, widest_span

_TINY = 1e-300


class Forecast(NamedTuple):
    """Replications still to make, if the means stayed as they are. Infinite where unknown."""

    needed: Floats
    """For each context that was asked about, were it the only one."""
    total: float
    on_design: Bools
    """Those of them that the cheapest way to the total certifies through the model."""


class Guarantee:
    """The stop's bounds over one scenario's live tables.

    `Guarantee.for_scenarios(view)` follows all that a study declares. The constructor is for a
    stop with a tolerance and a confidence alone, and trusts the model that it is given.

    `choices` has a treatment for each context, or -1 for none. `terms` is what the study declares,
    and `model` the proof through a trusted model, if there is one.
    """

    def __init__(
        self,
        pairs: Records,
        differences: Records,
        contexts: int,
        model: LinearModel | None,
        tolerance: float,
        confidence: float,
    ) -> None:
        spec = StopSpec(float(tolerance), confidence, shared_seeds=len(differences) > 0)
        settings = _settings_for(spec, pairs[:contexts], model)
        self._start(spec, (pairs, differences), contexts, model, settings, 0)

    @classmethod
    def for_scenarios(cls, view: SessionView, trust_model: bool | None = None) -> list[Self]:
        """One for each scenario of a view that has a stop. Any one's `levels` serve all.

        A model is used only if the study has declared trust in it, or `trust_model` says so.
        """
        assert view.stop
        tables = list(zip(view.scenario_pairs, view.scenario_differences, strict=True))
        spec = StopSpec.of(
            view.stop, view.sign, view.deterministic, len(tables), view.common_random_numbers
        )
        if trust_model is None:
            trust_model = view.trusts_model and not spec.range
        return cls.on_terms(spec, tables, view.n_contexts, view.model if trust_model else None)

    @classmethod
    def on_terms(
        cls,
        terms: StopSpec,
        tables: Sequence[tuple[Records, Records]],
        contexts: int,
        model: LinearModel | None = None,
    ) -> list[Self]:
        """The same, from each scenario's pairs and differences."""
        settings = _settings_for(terms, tables[0][0][:contexts], model)
        guarantees = [cls.__new__(cls) for _ in tables]
        for scenario, guarantee in enumerate(guarantees):
            guarantee._start(terms, tables[scenario], contexts, model, settings, scenario)
        return guarantees

    def _start(
        self,
        spec: StopSpec,
        tables: tuple[Records, Records],
        contexts: int,
        model: LinearModel | None,
        settings: BoundSettings,
        scenario: int,
    ) -> None:
        pairs = tables[0]
        self.terms = spec
        self.levels = settings._replace(
            jumps=settings.jumps.copy(), jump_rows=settings.jump_rows.copy()
        )
        """The settings for `bound_leads`. The caller keeps them up to date by `track_jumps`."""
        self.model: ModelProof | None = None
        self._tables, self._contexts = tables, contexts
        self._settings, self._scenario = settings, scenario
        self._rows = read_only(np.arange(len(pairs)))
        if model:
            size = spec.min_sample_size(contexts, pairs.shape[1])
            least_runs = min_runs_by_series(spec, size, pairs["excluded"][model.design] == 0)
            self.model = ModelProof(
                *tables, model, settings._replace(least_runs=least_runs), scenario
            )
        # Hints that make `may_be_met` quick. No verdict depends on them.
        self._last_open = 0
        self._least_span = _TINY

    def span(self) -> float:
        """The widest range of any context's outputs. It also updates the tail allowances."""
        track_jumps(*self._tables, self._rows, self._settings, self._scenario)
        span = widest_span(self._tables[0])
        self._least_span = max(span, _TINY)
        return span

    def model_fits(self) -> bool:
        """Whether there is a model that the data do not reject."""
        test = self.model.lack_of_fit() if self.model else None
        return bool(self.model) and not (test and test.rejected)

    def may_be_met(self, through_model: bool) -> bool:
        """False if some context has no treatment that could be certified. Usually O(k)."""
        span, bounds = self._least_span, (self._settings, self._scenario)
        lower_allowances(*self._tables, *bounds)
        row = first_unproven(*self._tables, self._contexts, self._last_open, *bounds, span)
        if row < 0:
            return True
        self._last_open = row
        return bool(through_model and self.model and self.model.may_prove(row, span))

    def leaders(self) -> Ints:
        """By context: the treatment that its own runs favour, or -1 if it has none."""
        return leaders(*self._tables, self._contexts, self._settings.shared_seeds)

    def met(self, choices: Ints, through_model: bool = False) -> Bools:
        """By context: whether the bounds put its choice within the tolerance of the best."""
        span = self.span()
        met = proven(*self._tables, choices, self._settings, self._scenario, span)
        self._last_open = int(met.argmin())
        if through_model and self.model:
            rows = np.flatnonzero(~met)
            shortfalls = self.model.shortfalls(rows, choices[rows], self.model.runs(), span)
            met[rows] = shortfalls <= 1
            self._last_open = int(rows[shortfalls.argmax()]) if len(rows) else 0
        return met

    def proven_choices(
        self, through_model: bool, selection: Ints | None = None
    ) -> tuple[Ints, Bools]:
        """By context: a treatment that is proven or else -1, and whether it leans on the model.

        Where `selection` names a treatment, no other is tried. Elsewhere it is the leader of the
        context's own runs, and then the model's.
        """
        choices = _preferring(selection, self.leaders())
        direct = self.met(choices)
        if not (through_model and self.model) or direct.all():
            return np.where(direct, choices, -1), np.zeros_like(direct)
        of_model = _preferring(selection, self.model.leaders()[: self._contexts])
        choices = np.where(direct, choices, of_model)
        met = self.met(choices, through_model=True)
        return np.where(met, choices, -1), met & ~direct

    def likely_choices(self, selection: Ints | None = None) -> Ints:
        """By context: the treatment that is likeliest to be proven in the end, for a forecast."""
        of_model = self.model.leaders()[: self._contexts] if self.model else None
        return _preferring(selection, _preferring(of_model, self.leaders()))

    def further_runs(self, rows: Ints, choices: Ints) -> Floats:
        """These rows by treatments: the runs that their own proofs still need, or infinity."""
        return own_needs(*self._tables, rows, choices, self._settings, self._scenario, self.span())

    def forecast(self, rows: Ints, choices: Ints, through_model: bool) -> Forecast:
        """The cheapest way to certify these rows. Runs on the design serve all contexts, and those
        that the design does not certify need runs of their own."""
        own = np.maximum(self.further_runs(rows, choices).sum(axis=1), 1.0)
        shared = np.full(len(rows), np.inf)
        if self.model:
            on_design, typical = self.model.needs(rows, choices[rows], self.span())
            typical = np.maximum(typical, self.runs_to_come()[rows].sum(axis=1))
            own = np.where(np.isfinite(own), own, typical)
            shared = on_design if through_model else shared
        order = np.argsort(shared)
        spends = np.concatenate([[0.0], shared[order]])
        totals = spends + np.concatenate([np.cumsum(own[order][::-1])[::-1], [0.0]])
        best = totals.argmin()
        on_design = np.isfinite(shared) & (shared <= spends[best])
        return Forecast(np.minimum(own, shared), float(totals[best]), on_design)

    def runs_to_come(self) -> Floats:
        """Contexts by treatments: the runs that their own proofs need whatever the outputs are."""
        pairs = self._tables[0][: self._contexts]
        return np.where(
            compared(pairs["excluded"] == 0), unavoidable_runs(pairs, self._settings), 0.0
        )


def _preferring(first: Ints | None, second: Ints) -> Ints:
    return second if first is None else np.where(first >= 0, first, second)


def _settings_for(spec: StopSpec, pairs: Records, model: LinearModel | None) -> BoundSettings:
    """With a model, half of the risk goes to the contexts' own bounds and half to the model's."""
    risk = spec.risk_of_bounds / (2 if model else 1)
    return new_settings(spec, pairs["excluded"] == 0, risk)
