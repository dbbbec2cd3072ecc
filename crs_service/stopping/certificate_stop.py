"""The stop of a study that sets a `tolerance`: whether it is reached, and what is left if not."""

import math
from collections.abc import Iterator

import numpy as np

from crs_service.arrays import Bools, Floats, Ints
from crs_service.stopping import warnings
from crs_service.stopping.assumptions import Grounds, assumptions, contradiction
from crs_service.stopping.guarantee import Guarantee
from crs_service.stopping.protocols import SessionView, SimulatorChecks, StrategyAnswers
from crs_service.stopping.rule import Certificate, Finished, StoppingRule
from crs_service.stopping.terms import Terms


class CertificateStop(StoppingRule):
    """Certifies by each context's own runs, or through a model that the study trusts.

    No estimator has a say: the map must report `proven_choices` wherever there is one.
    """

    def __init__(
        self, view: SessionView, strategy: StrategyAnswers, checks: SimulatorChecks
    ) -> None:
        self._view, self._strategy, self._checks = view, strategy, checks
        self._guarantees = Guarantee.for_scenarios(self._view)
        self._terms = self._guarantees[0].terms
        self._last_open = 0  # a scenario: a hint, on which no verdict depends
        self._for_normal_outputs = self._guarantee_for_normal_outputs()

    def ends_work(self) -> bool:
        """Whether the stop is reached, or a doubt about the simulator puts it out of reach."""
        if self._checks.ends_the_work():
            return True
        return self.reached() and not self._checks.awaits_noise()

    def finished(self, is_last_chance: bool) -> Finished | None:
        if not (self.ends_work() or (is_last_chance and self.reached())):
            return None
        if self._checks.withholds():
            return Finished.SIMULATOR_DOUBTED
        has_failures = self._view.pairs["failed"].any() and self._spoilt(self._proofs()[1]).any()
        return Finished.FAILURES_REMAIN if has_failures else Finished.CERTIFIED

    def reached(self) -> bool:
        """Whether more replications would certify nothing more. Failures may still void it.

        A function of the data and the strategy's state alone. It is called at every ask.
        """
        own = self._own_verdict()
        if own is not None and not self._reads_model():
            return bool(own.all())
        if own is None or not own.all():
            for step in range(scenarios := len(self._guarantees)):
                scenario = (self._last_open + step) % scenarios
                if not self._guarantees[scenario].may_be_met(through_model=True):
                    self._last_open = scenario
                    return False
        return bool((self._proofs()[0] >= 0).all()) and not self._contradiction()

    def proven_choices(self) -> Ints:
        """Scenarios by contexts: the treatment that is proven, or -1. The map must report it."""
        return self._proofs()[0]

    def certificate(self) -> Certificate:
        """The bounds are proven only while nothing is out, so until then nothing is final."""
        choices, by_model = self._proofs()
        spoilt, withdrawal = self._spoilt(by_model), self._contradiction()
        is_void = spoilt | bool(withdrawal or self._checks.withholds())
        is_open = (choices < 0) | is_void | self._rest_on_a_wait_elsewhere(choices)
        needed, total = self._forecast(choices < 0)
        needed = np.where(is_void, np.inf, needed).T[is_open.T]
        total = math.ceil(total) if math.isfinite(total) and not is_void.any() else math.nan
        grounds = self._grounds(by_model & ~is_void)
        notice = self._notice() if (choices < 0).any() else None
        found = notice, withdrawal, *self._warnings(spoilt, grounds, math.nan if notice else total)
        return Certificate(
            certified=not is_open.any() and not self._view.outstanding,
            tolerance=self._terms.tolerance,
            confidence=self._terms.confidence,
            scope="each" if self._terms.each else "all",
            open_contexts=np.flatnonzero(is_open.T),
            replications_needed=np.where(np.isfinite(needed), np.ceil(needed), np.nan),
            total_replications_needed=total,
            warnings=[warning for warning in found if warning],
            assumes=list(assumptions(grounds)),
            blind_spot=grounds.blind_spot,
            notice=notice,
        )

    def _guarantee_for_normal_outputs(self) -> Guarantee | None:
        """The stop for one normal output and a right model. None if the study asks no more."""
        view, terms = self._view, self._terms
        is_trusted = not view.model or self._guarantees[0].model
        if terms.takes_outputs_as_normal and terms.scenarios == 1 and is_trusted:
            return None
        plain = Terms(terms.tolerance, terms.confidence, rarest_event=1, each=terms.each)
        tables = [(view.pairs, view.differences)]
        return Guarantee.on_terms(plain, tables, view.n_contexts, view.model)[0]

    def needs_finisher(self) -> bool:
        """Whether the strategy has done what it was made for. Most know nothing of rare events,
        a range or a second scenario, and might never make the runs that those need."""
        if not (plain := self._for_normal_outputs):
            return False
        if (own := self._strategy.certified()) is not None:
            return bool(own.all())
        reads_model = self._reads_model()
        if not plain.may_be_met(reads_model):
            return False
        return bool((plain.proven_choices(reads_model and plain.model_fits())[0] >= 0).all())

    def _own_verdict(self) -> Bools | None:
        """A strategy's own guarantee knows of no range, no wait and no second scenario."""
        terms, strategy = self._terms, self._strategy
        if terms.range or terms.deterministic or terms.scenarios > 1:
            return None
        if terms.awaited < 1 and (terms.rarest_event or strategy.needs_normal_outputs):
            return None
        return self._strategy.certified()

    def _proofs(self) -> tuple[Ints, Bools]:
        """Scenarios by contexts: the proven choice or -1, and whether it leans on the model."""
        own, selection = self._own_verdict(), self._strategy.selection()
        first, reads_model = self._guarantees[0], self._reads_model()
        if own is not None and (not reads_model or first.model_fits()):
            choices = first.model.leaders()[: len(own)] if reads_model and first.model else None
            choices = first.leaders() if choices is None else choices
            if selection is not None:
                choices = np.where(selection >= 0, selection, choices)
            return np.where(own, choices, -1)[None], (own & reads_model)[None]
        proofs = [
            guarantee.proven_choices(guarantee.model_fits(), None if scenario else selection)
            for scenario, guarantee in enumerate(self._guarantees)
        ]
        return np.array([proof[0] for proof in proofs]), np.array([proof[1] for proof in proofs])

    def _reads_model(self) -> bool:
        return bool(self._view.model) and self._strategy.estimator().certifies_by_model

    def _contradiction(self) -> str | None:
        if not (self._terms.range or self._terms.deterministic):
            return None
        return contradiction(self._terms, self._view.sign, self._view.scenario_pairs)

    def _spoilt(self, by_model: Bools) -> Bools:
        """Failures can bias a context's means, and at a design context all of the model's."""
        view, failed = self._view, self._failed_rows()
        in_design = bool(view.model and failed[view.model.design].any())
        return np.asarray(failed[: view.n_contexts] | (by_model & in_design))

    def _failed_rows(self) -> Bools:
        return np.asarray(self._view.pairs["failed"].any(axis=1))

    def _rest_on_a_wait_elsewhere(self, choices: Ints) -> Bools:
        """Contexts that have made their part of a shared wait, which is not yet over."""
        view, terms = self._view, self._terms
        if not terms.pools_wait or (choices >= 0).all() or self._own_verdict() is not None:
            return np.zeros(view.n_contexts, np.bool_)
        runs = view.pairs["run_count"].sum(axis=0)
        compared = ~view.excluded & ((~view.excluded).sum(axis=1, keepdims=True) > 1)
        return np.asarray((compared & (runs < terms.wait(*view.excluded.shape))).any(axis=1))

    def _forecast(self, unproven: Bools) -> tuple[Floats, float]:
        """What each scenario's contexts still need, and the whole study, in the budget's unit."""
        view = self._view
        needed, shared_totals = np.zeros(unproven.shape), [0.0]
        by_pair, selection = np.zeros(view.excluded.shape), self._strategy.selection()
        for scenario, guarantee in enumerate(self._guarantees):
            rows = np.flatnonzero(unproven[scenario])
            choices = guarantee.likely_choices(None if scenario else selection)
            if guarantee.model:
                forecast = guarantee.forecast(rows, choices, guarantee.model_fits())
                needed[scenario, rows] = forecast.needed / view.runs_a_call
                shared_totals.append(forecast.total / view.runs_a_call)
                continue
            further = guarantee.further_runs(rows, choices)
            needed[scenario, rows] = np.maximum(self._in_calls(further), 1)
            by_pair[rows] = np.maximum(by_pair[rows], further)  # a run serves every scenario
        direct_total = np.maximum(self._in_calls(by_pair), unproven.any(axis=0)).sum()
        return needed, float(max(shared_totals) if self._guarantees[0].model else direct_total)

    def _in_calls(self, runs: Floats) -> Floats:
        """By row, the calls of the simulator that make these runs of each treatment."""
        return np.asarray(runs.max(axis=1) if self._view.runs_a_call > 1 else runs.sum(axis=1))

    def _grounds(self, by_model: Bools) -> Grounds:
        view, terms = self._view, self._terms
        contexts, allowed = view.pairs[: view.n_contexts], ~view.excluded
        compared = allowed & (allowed.sum(axis=1, keepdims=True) > 1)
        runs = contexts["run_count"][compared if compared.any() else allowed]
        if view.common_random_numbers and compared.any():  # imports pair with nothing
            runs = np.minimum(runs, contexts["settled"][compared])
        fewest = int(runs.min())
        blind_spot = 0.0 if terms.deterministic else terms.blind_spot(fewest, *allowed.shape)
        return Grounds(
            terms=terms,
            sign=view.sign,
            contexts=view.n_contexts,
            fewest_runs=fewest,
            blind_spot=None if terms.range else blind_spot,
            by_model=int(by_model.any(axis=0).sum()),
            own_guarantee=self._own_verdict() is not None,
        )

    def _notice(self) -> str | None:
        view, guarantee = self._view, self._guarantees[0]
        if self._own_verdict() is not None:
            return None
        least = self._in_calls(guarantee.runs_to_come()).sum()
        if guarantee.model:
            least = min(least, self._in_calls(guarantee.model.runs_to_come()).sum())
        least += view.spent // view.runs_a_call
        if least <= view.budget // view.runs_a_call:
            return None
        untrusted = bool(view.model and not guarantee.model)
        return warnings.of_budget(self._terms, int(least), untrusted)

    def _warnings(self, spoilt: Bools, grounds: Grounds, needed: float) -> Iterator[str]:
        view, first = self._view, self._guarantees[0]
        failed = self._failed_rows()[: view.n_contexts]
        yield from warnings.of_failures(failed, spoilt.any(axis=0) & ~failed)
        if first.model:
            rejected = not all(guarantee.model_fits() for guarantee in self._guarantees)
            tested = first.model.lack_of_fit() is not None
            yield from warnings.of_model(grounds.by_model, tested, rejected)
        if not (self._terms.range or self._terms.deterministic):
            tables = view.scenario_pairs, view.scenario_differences
            yield from warnings.of_outputs(self._terms, *tables)
        if view.spent >= view.budget:
            yield from warnings.of_near_miss(needed, view.spent // view.runs_a_call)
