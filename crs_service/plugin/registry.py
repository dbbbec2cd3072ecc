"""Finds plugins. One that is broken is named in `faults`, and the others go on working."""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pluggy

from crs_service.errors import InputError, PluginError, suggest
from crs_service.estimators.building import Basis
from crs_service.plugin import hooks
from crs_service.plugin.estimator import BaseEstimator
from crs_service.plugin.problem import Problem
from crs_service.plugin.strategy import Options, Strategy
from crs_service.study.contexts import Context
from crs_service.study.study import Study
from crs_service.study.validation import validate

Kind = TypeVar("Kind", bound=Strategy | BaseEstimator | Problem)

# A plugin that calls sys.exit must not take the server with it.
PLUGIN_FAULTS = (Exception, SystemExit)


@dataclass(frozen=True)
class Offer(Generic[Kind]):
    """A strategy, estimator or problem, with the package or file that it came from."""

    kind: type[Kind]
    package: str

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.kind.__doc__ or "").partition("\n")[0]


def describe_fault(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


class Registry:
    def __init__(self) -> None:
        self.strategies: dict[str, Offer[Strategy]] = {}
        self.estimators: dict[str, Offer[BaseEstimator]] = {}
        self.problems: dict[str, Offer[Problem]] = {}
        self.bases: dict[str, Basis] = {}
        self.faults: list[str] = []

    def add(self, plugin: object, package: str) -> None:
        """Take all that a plugin offers, or raise and take none of it."""
        # A manager for each plugin, so that a fault names the plugin that caused it.
        manager = pluggy.PluginManager(hooks.PROJECT)
        manager.add_hookspecs(hooks)
        manager.register(plugin, package)
        manager.check_pending()
        if not manager.get_hookcallers(plugin):
            raise PluginError("it has no hook: mark a function `crs_strategies` with @hookimpl")
        hook = manager.hook
        strategies = _offers(hook.crs_strategies(), Strategy, package, self.strategies)
        estimators = _offers(hook.crs_estimators(), BaseEstimator, package, self.estimators)
        if "auto" in estimators:
            raise PluginError(
                "an estimator cannot be named 'auto', which leaves it to the strategy"
            )
        problems = _offers(hook.crs_problems(), Problem, package, self.problems)
        bases = {name: basis for found in hook.crs_bases() for name, basis in found.items()}
        for name, basis in bases.items():
            if name in self.bases or not callable(basis):
                raise PluginError(f"its basis {name!r} is taken already, or is not a function")
        self.strategies |= strategies
        self.estimators |= estimators
        self.problems |= problems
        self.bases |= {name: partial(_guarded, f, name, package) for name, f in bases.items()}

    def strategy(self, name: str) -> Offer[Strategy]:
        return self._find(self.strategies, name, "a strategy")

    def estimator(self, name: str) -> Offer[BaseEstimator]:
        return self._find(self.estimators, name, "an estimator")

    def problem(self, name: str) -> Offer[Problem]:
        return self._find(self.problems, name, "a problem")

    def finisher(self) -> str | None:
        """The name of the strategy that takes over from one that cannot reach the stop."""
        return next((name for name, o in self.strategies.items() if o.kind.finishes_stop), None)

    def trusts_model(self, study: Study) -> bool:
        """Whether the study vouches for its model, by listing a design or by its strategy."""
        offer = self.strategies.get(study.strategy.name)
        return bool(study.model and (study.model.design or (offer and offer.kind.trusts_model)))

    def build_problem(
        self, name: str, options: Mapping[str, Any], rng: np.random.Generator
    ) -> Problem:
        kind = self.problem(name).kind
        return kind(validate(kind.Options, dict(options), name), rng)

    def _find(self, offers: dict[str, Offer[Kind]], name: str, what: str) -> Offer[Kind]:
        if name not in offers:
            faults = "".join(f"; {fault}" for fault in self.faults)
            raise InputError(
                f"no plugin here offers {what} {name!r}: {suggest(name, sorted(offers))}{faults}"
            )
        return offers[name]


@cache
def discover(*files: Path) -> Registry:
    """The installed plugins and those in `files`. A file that fails to load is an error."""
    registry = Registry()
    entries = [
        (entry.dist.name if entry.dist else entry.name, entry)
        for entry in metadata.entry_points(group=hooks.PROJECT)
    ]
    # Ours go first, so that no other package can take a built-in name.
    for package, entry in sorted(entries, key=lambda item: (item[0] != "crs-service", item[0])):
        try:
            registry.add(entry.load(), package)
        except PLUGIN_FAULTS as error:
            registry.faults.append(_load_fault(f"{entry.name} of {package}", error))
    for path in files:
        try:
            registry.add(_import_file(path), path.name)
        except PLUGIN_FAULTS as error:
            raise PluginError(_load_fault(str(path), error)) from error
    return registry


def _load_fault(plugin: str, error: BaseException) -> str:
    cause = error if isinstance(error, PluginError) else describe_fault(error)
    return f"plugin {plugin} failed to load: {cause}"


def _import_file(path: Path) -> object:
    spec = importlib.util.spec_from_file_location(f"crs_plugin_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise PluginError("it is not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _offers(
    results: Iterable[Iterable[Any]], base: type[Kind], package: str, taken: dict[str, Offer[Kind]]
) -> dict[str, Offer[Kind]]:
    offers: dict[str, Offer[Kind]] = {}
    for kind in (kind for result in results for kind in result):
        if not (isinstance(kind, type) and issubclass(kind, base)):
            raise PluginError(f"it offers {kind!r}, which is no subclass of {base.__name__}")
        name = getattr(kind, "name", None)
        if not isinstance(name, str) or not name:
            raise PluginError(f"its class {kind.__name__} has no `name`")
        options = getattr(kind, "Options", Options)
        if not (isinstance(options, type) and issubclass(options, Options)):
            raise PluginError(f"{kind.__name__}.Options is no subclass of Options")
        if other := taken.get(name) or offers.get(name):
            raise PluginError(f"the name {name!r} is taken by {other.package}")
        offers[name] = Offer(kind, package)
    return offers


def _guarded(
    basis: Callable[[Context], Mapping[str, float]], name: str, package: str, context: Context
) -> dict[str, float]:
    try:
        return {str(term): float(value) for term, value in basis(dict(context)).items()}
    except PLUGIN_FAULTS as error:
        raise PluginError(
            f"basis {name!r} of {package} failed at {context}: {describe_fault(error)}"
        ) from error
