"""All that a plugin needs. These names are stable; the modules that they come from are not."""

from crs_service.errors import InputError
from crs_service.plugin.hooks import hookimpl
from crs_service.plugin.problem import Problem
from crs_service.plugin.strategy import CompiledStrategy, Options, Pairs, Strategy
from crs_service.plugin.view import View
from crs_service.stats.arrays import Bools, Floats, Ints, Records, compiled
from crs_service.stats.estimator import Estimator
from crs_service.stats.linear import LinearModel

__all__ = [
    "Bools",
    "CompiledStrategy",
    "Estimator",
    "Floats",
    "InputError",
    "Ints",
    "LinearModel",
    "Options",
    "Pairs",
    "Problem",
    "Records",
    "Strategy",
    "View",
    "compiled",
    "hookimpl",
]
