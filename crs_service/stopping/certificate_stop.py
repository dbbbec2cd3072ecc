"""The stop of a study that sets a `tolerance`: whether it is reached, and what is left if not."""

import math
from collections.abc import Iterator

import numpy as np

from crs_service.arrays import Bools, Floats, Ints
from crs_service.stopping import warnings
from crs_service.stopping.assumptions import Premises, assumptions, contradiction
from crs_service.stopping.guarantee import Guarantee
from crs_service.stopping.protocols import SessionView, SimulatorChecks, StrategyAnswers
from crs_service.stopping.rule import Certificate, Finished, StoppingRule
from crs_service.stopping.settings import compared, counted_runs
from crs_service.stopping.spec import StopSpec


class CertificateStop(StoppingRule):
    """Certifies by each context's own runs, or through a model that the study trusts.

    No estimator has a say: the map must report `proven_choices` wherever there is one.
    """

    def __init__(
        self, view: SessionView, strategy: StrategyAnswers, checks: SimulatorChecks
    ) -> None:
        self._view, self._strategy, self._checks = view, strategy, checks
        self._guarantees = Guarantee.for_scenarios(self._view)
        self._spec = self._guarantees[0].terms
        self._last_open = 0  # the scenario to look at first, on which no verdict depends
        self._runs_a_call = view.runs_a_call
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
        is_open = (choices < 0) | is_void | self._await_other_contexts(choices)
        needed, total = self._forecast(choices < 0)
        needed = np.where(is_void, np.inf, needed).T[is_open.T]
        total = math.ceil(total) if math.isfinite(total) and not is_void.any() else math.nan
        premises = self._premises(by_model & ~is_void)
        notice = self._notice() if (choices < 0).any() else None
        found = notice, withdrawal, *self._warnings(spoilt, premises, math.nan if notice else total)
        return Certificate(
            certified=not is_open.any() and not self._view.outstanding,
            tolerance=self._spec.tolerance,
            confidence=self._spec.confidence,
            scope="each" if self._spec.each else "all",
            open_contexts=np.flatnonzero(is_open.T),
            replications_needed=np.where(np.isfinite(needed), np.ceil(needed), np.nan),
            total_replications_needed=total,
            warnings=[warning for warning in found if warning],
            assumes=list(assumptions(premises)),
            blind_spot=premises.blind_spot,
            notice=notice,
        )

    def _guarantee_for_normal_outputs(self) -> Guarantee | None:
        """The stop for one normal output and a right model. None if the study asks no more."""
        view, spec = self._view, self._spec
        is_trusted = not view.model or self._guarantees[0].model
        if spec.takes_outputs_as_normal and spec.scenarios == 1 and is_trusted:
            return None
        plain = StopSpec(
            spec.tolerance,
            spec.confidence,
            rarest_event=1,
            each=spec.each,
            shared_seeds=spec.shared_seeds,
        )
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
        """By context: the strategy's own verdict, or None where it cannot stand in for the stop's.

        A strategy knows of no range, no minimum sample size and no second scenario.
        """
        spec, strategy = self._spec, self._strategy
        if spec.range or spec.deterministic or spec.scenarios > 1:
            return None
        if spec.event_chance < 1 and (spec.rarest_event or strategy.needs_normal_outputs):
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
        if not (self._spec.range or self._spec.deterministic):
            return None
        return contradiction(self._spec, self._view.sign, self._view.scenario_pairs)

    def _spoilt(self, by_model: Bools) -> Bools:
        """Contexts with a failure, and those proven through a model whose design has one."""
        view, failed = self._view, self._failed_rows()
        in_design = bool(view.model and failed[view.model.design].any())
        return np.asarray(failed[: view.n_contexts] | (by_model & in_design))

    def _failed_rows(self) -> Bools:
        return np.asarray(self._view.pairs["failed"].any(axis=1))

    def _await_other_contexts(self, choices: Ints) -> Bools:
        """Contexts that rest on a minimum sample which a treatment's other contexts have yet to
        complete."""
        view, spec = self._view, self._spec
        if not spec.shares_min_sample or (choices >= 0).all() or self._own_verdict() is not None:
            return np.zeros(view.n_contexts, np.bool_)
        runs = counted_runs(view.pairs, self._guarantees[0].levels).sum(axis=0)
        is_short = runs < spec.min_sample_size(*view.excluded.shape)
        return np.asarray((compared(~view.excluded) & is_short).any(axis=1))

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
                needed[scenario, rows] = forecast.needed / self._runs_a_call
                shared_totals.append(forecast.total / self._runs_a_call)
                continue
            further = guarantee.further_runs(rows, choices)
            needed[scenario, rows] = np.maximum(self._in_calls(further), 1)
            by_pair[rows] = np.maximum(by_pair[rows], further)  # a run serves every scenario
        direct_total = np.maximum(self._in_calls(by_pair), unproven.any(axis=0)).sum()
        return needed, float(max(shared_totals) if self._guarantees[0].model else direct_total)

    def _in_calls(self, runs: Floats) -> Floats:
        """By row, the calls of the simulator that make these runs of each treatment."""
        return np.asarray(runs.max(axis=1) if self._runs_a_call > 1 else runs.sum(axis=1))

    def _premises(self, by_model: Bools) -> Premises:
        view, spec = self._view, self._spec
        contexts, allowed = view.pairs[: view.n_contexts], ~view.excluded
        runs, counted = contexts["run_count"], compared(allowed)
        if spec.shared_seeds and counted.any():  # an imported run counts only if it is paired
            paired = view.differences["count"][: view.n_contexts].max(axis=2)
            runs = np.maximum(np.minimum(runs, contexts["settled"]), paired)
        fewest = int(runs[counted if counted.any() else allowed].min())
        blind_spot = 0.0 if spec.deterministic else spec.blind_spot(fewest, *allowed.shape)
        return Premises(
            spec=spec,
            sign=view.sign,
            contexts=view.n_contexts,
            fewest_runs=fewest,
            blind_spot=None if spec.range else blind_spot,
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
        least += view.spent // self._runs_a_call
        if least <= view.budget // self._runs_a_call:
            return None
        untrusted = bool(view.model and not guarantee.model)
        return warnings.of_budget(self._spec, int(least), untrusted)

    def _warnings(self, spoilt: Bools, premises: Premises, needed: float) -> Iterator[str]:
        view, first = self._view, self._guarantees[0]
        failed = self._failed_rows()[: view.n_contexts]
        yield from warnings.of_failures(failed, spoilt.any(axis=0) & ~failed)
        if first.model:
            rejected = not all(guarantee.model_fits() for guarantee in self._guarantees)
            tested = first.model.lack_of_fit() is not None
            yield from warnings.of_model(premises.by_model, tested, rejected)
        if not (self._spec.range or self._spec.deterministic):
            tables = view.scenario_pairs, view.scenario_differences
            yield from warnings.of_outputs(self._spec, *tables)
        if view.spent >= view.budget:
            yield from warnings.of_near_miss(needed, view.spent // self._runs_a_call)
