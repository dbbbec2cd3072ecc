"""Makes the stopping rule that a study asks for."""

from collections.abc import Callable

from crs_service.stopping.certificate_stop import CertificateStop
from crs_service.stopping.loss_stop import LossStop
from crs_service.stopping.protocols import SessionView, SimulatorChecks, StrategyAnswers
from crs_service.stopping.rule import StoppingRule
from crs_service.study.stop import Stop


def stopping_rule(
    stop: Stop | None,
    view: SessionView,
    strategy: StrategyAnswers,
    checks: SimulatorChecks,
    count_runs: Callable[[], int],
    is_starting: Callable[[], bool],
) -> StoppingRule:
    """The rule for a study's `[stop]`.

    Args:
        stop: The study's `[stop]` table, if it has one.
        view: The session's data.
        strategy: The answers of the session's strategy.
        checks: The checks of the session's simulator.
        count_runs: Counts the runs so far, asked and imported. No result needs it.
        is_starting: Says whether the strategy is still in its first stage. No result needs it.
    """
    if stop is None:
        return StoppingRule()
    if stop.expected_loss:
        return LossStop(stop.expected_loss, view, strategy, count_runs, is_starting)
    return CertificateStop(view, strategy, checks)
