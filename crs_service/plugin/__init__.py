"""All that a plugin needs. These names are stable; the modules that they come from are not."""

from crs_service.arrays import Bools, Floats, Ints, Records, compiled, specialised
from crs_service.errors import InputError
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
from crs_service.plugin.estimator import BaseEstimator
from crs_service.plugin.hooks import hookimpl
from crs_service.plugin.problem import Problem
from crs_service.plugin.strategy import CompiledStrategy, Options, Pairs, Strategy
from crs_service.plugin.view import View
from crs_service.readers.guesses import read_guesses
from crs_service.stopping.comparisons import LEAD, bound_leads, leader_of
from crs_service.stopping.guarantee import Guarantee
from crs_service.stopping.tails import span_of, track_jumps, widest_span

__all__ = [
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
    "View",
    "bound_leads",
    "compiled",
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
