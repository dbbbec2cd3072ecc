"""Says in plain sentences what a certificate rests on, and where the data belie it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crs_service.arrays import Bools, Records
from crs_service.stopping.comparisons import NEGLIGIBLE
from crs_service.stopping.spec import StopSpec
from crs_service.stopping.tails import ROUNDING


class Premises(NamedTuple):
    """What a certificate has drawn on so far."""

    spec: StopSpec
    sign: float
    contexts: int
    fewest_runs: int
    """Of any pair that a proof uses."""
    blind_spot: float | None
    by_model: int
    """The number of contexts that are proven through the model."""
    own_guarantee: bool
    """Whether the strategy's guarantee stands in for the session's."""


def assumptions(premises: Premises) -> Iterator[str]:
    """The most important come first."""
    spec = premises.spec
    if premises.by_model:
        yield (
            f"The model is right, as the study declares: {counted(premises.by_model, 'context')} "
            "certified through it, and a misfit where nothing was simulated would go unseen."
        )
    if spec.deterministic:
        yield "The simulator has no noise, as the study declares."
    elif spec.range:
        yield (
            f"The objective never leaves the range {_range_of(spec, premises.sign)}. The "
            "guarantee is then exact, whatever its distribution."
        )
    elif premises.own_guarantee:
        yield (
            "The strategy's own guarantee holds for these outputs"
            + (", which are normal." if spec.takes_outputs_as_normal else ".")
        )
        yield _of_blind_spot(premises, "There was no wait for rare events")
    elif spec.takes_outputs_as_normal:
        yield "The outputs are about normal, with no rare event that matters."
        yield _of_blind_spot(premises, "There was no wait for rare events")
    else:
        yield (
            f"Events rarer than {_one_in(spec.event_chance)} runs, and larger than any seen, "
            "do not move a mean enough to matter."
        )
        if spec.shares_min_sample and premises.contexts > 1:
            premise = "A treatment's rare events are not confined to a few contexts"
            yield _of_blind_spot(premises, premise)
        yield (
            "The confidence is approximate, as it must be for outputs with no known limits: "
            "stop.range makes it exact."
        )
    if spec.each and premises.contexts > 1:
        yield "The confidence is for each context by itself: among many, a few may be wrong."
    yield "Runs with different seeds are independent, and the simulator itself is right."


def _of_blind_spot(premises: Premises, opening: str) -> str:
    if not premises.fewest_runs or not premises.blind_spot:
        return f"{opening}: some pairs have no runs yet."
    return (
        f"{opening}: the least-run pair, with {premises.fewest_runs:,} "
        f"{'run' if premises.fewest_runs == 1 else 'runs'}, could have missed one that strikes "
        f"{100 * premises.blind_spot:.2g}% of its runs.".replace("1e+02", "100")
    )


def contradiction(spec: StopSpec, sign: float, pairs: Records) -> str | None:
    """Why the outputs withdraw the certificate, if they do. `pairs` may have any shape."""
    seen = pairs[pairs["run_count"] > 0]
    if not len(seen):
        return None
    low, high = seen["run_low"], seen["run_high"]
    if spec.range:
        below, above = spec.range[0] - low.min(), high.max() - spec.range[1]
        if max(below, above) > ROUNDING * max(map(abs, spec.range)):
            stray = sign * (low.min() if below > above else high.max()) + 0.0
            return (
                f"The certificate is withdrawn: an output of {stray:.15g} lies outside stop.range, "
                f"{_range_of(spec, sign)}. Give a range that the objective can never leave, or "
                "none. The runs are kept."
            )
    if spec.deterministic:
        harmless = np.maximum(NEGLIGIBLE * spec.tolerance, ROUNDING * np.maximum(high, -low))
        noisy: Bools = high - low > harmless
        if noisy.any():
            return (
                "The certificate is withdrawn: the study says deterministic = true, but one "
                f"pair's outputs differ by {(high - low).max():.3g} from seed to seed. Remove "
                "that key. The runs are kept."
            )
    return None


def counted(number: int, noun: str) -> str:
    """Such as '1 context is' and '2 contexts are'."""
    return f"{number:,} {noun}{' is' if number == 1 else 's are'}"


def _one_in(chance: float) -> str:
    runs = 1 / chance
    return f"1 in {runs:,.0f}" if runs >= 10 else f"1 in {runs:.2g}"


def _range_of(spec: StopSpec, sign: float) -> str:
    assert spec.range
    low, high = sorted(sign * end + 0.0 for end in spec.range)
    return f"{low:.12g} to {high:.12g}"
