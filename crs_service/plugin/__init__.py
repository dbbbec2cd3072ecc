"""All that a plugin needs. These names are stable; the modules that they come from are not.

A strategy subclasses `Strategy` or `CompiledStrategy`, declares its `Options` and reads a `View`.
An estimator subclasses `BaseEstimator` and returns `Estimates`. A problem subclasses `Problem`. A
module offers them through functions that are marked with `hookimpl`.

For advanced use:
    The built-in plugins are made of these lower-level parts. Most plugins need none of them.

    - To aim at the session's stop: `Guarantee`, `bound_leads`, `LEAD`, `track_jumps`, `span_of`
      and `widest_span`. In these names a *lead* is a mean difference, a *radius* is the half-width
      of its confidence bound, and a *jump* is a tail allowance.
    - To judge what one more replication would add: `leader_of`, `compare_with_leader`,
      `COMPARISON` and `VarianceReduction`.
    - To build estimates: `run_variances`, `paired_estimates`, `paired_covariances` and
      `PRIOR_FREEDOM`, the degrees of freedom that a pooled variance counts for.
    - To call compiled code with less overhead: `compiled_in_place` and `specialised`.
"""

from crs_service.arrays import (
    Bools,
    Floats,
    Ints,
    Records,
    compiled,
    compiled_in_place,
    specialised,
)
from crs_service.errors import InputError
from crs_service.estimators.context_comparisons import COMPARISON, compare_with_leader, leader_of
from crs_service.estimators.covariance import paired_covariances
from crs_service.estimators.estimates import (
    PRIOR_FREEDOM,
    Estimates,
    least,
    paired_estimates,
    run_variances,
    sample_estimates,
)
from crs_service.estimators.estimator import Estimator
from crs_service.estimators.linear import LinearModel
from crs_service.estimators.regression import Fit
from crs_service.estimators.shared_errors import SharedErrors
from crs_service.estimators.variance_reduction import VarianceReduction
from crs_service.plugin.estimator import BaseEstimator
from crs_service.plugin.hooks import hookimpl
from crs_service.plugin.problem import Problem
from crs_service.plugin.strategy import CompiledStrategy, Options, Pairs, Strategy
from crs_service.plugin.view import View
from crs_service.readers.guesses import read_guesses
from crs_service.stopping.comparisons import LEAD, bound_leads
from crs_service.stopping.guarantee import Guarantee
from crs_service.stopping.tails import span_of, track_jumps, widest_span

__all__ = [
    "COMPARISON",
    "LEAD",
    "PRIOR_FREEDOM",
    "BaseEstimator",
    "Bools",
    "CompiledStrategy",
    "Estimates",
    "Estimator",
    "Fit",
    "Floats",
    "Guarantee",
    "InputError",
    "Ints",
    "LinearModel",
    "Options",
    "Pairs",
    "Problem",
    "Records",
    "SharedErrors",
    "Strategy",
    "VarianceReduction",
    "View",
    "bound_leads",
    "compare_with_leader",
    "compiled",
    "compiled_in_place",
    "hookimpl",
    "leader_of",
    "least",
    "paired_covariances",
    "paired_estimates",
    "read_guesses",
    "run_variances",
    "sample_estimates",
    "span_of",
    "specialised",
    "track_jumps",
    "widest_span",
]
