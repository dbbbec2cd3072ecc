"""Writes a function, and all of the user's own that it leads to."""

import contextlib
import functools
import importlib
import io
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import IO, Any, NamedTuple

import cloudpickle

from crs_service.errors import InputError
from crs_service.runner.copying import loading, modules

# `scipy.stats.norm` and `from random import gauss` refer to these. With a copy, they would not heed
# `numpy.random.seed` or `random.seed`.
GLOBAL_GENERATORS = "random:_inst", "numpy.random.mtrand:_rand"

# Each worker would be sent a larger variable on top of loading it, so it keeps its own. The
# size is a judgement of what a laptop can hold once for each core.
_LARGEST_VARIABLE_BYTES = 2**28
_CACHE = type(functools.cache(int))
_IDENTITY = "__name__", "__package__", "__file__", "__path__"


class NotSendableError(InputError):
    """The function holds something that cannot be copied to another process."""


class Copy(NamedTuple):
    payload: bytes
    """It gives the function when it is unpickled."""
    left_behind: list[str]
    """The names of the variables and caches that it lacks."""


def copy_of(function: Callable[..., Any]) -> Copy:
    """Raises NotSendableError."""
    copier = written(function, Copier, io.BytesIO)
    assert isinstance(copier.file, io.BytesIO)
    payload = pickle.dumps(_Call(loading.load, copier.file.getvalue(), sys.argv))
    return Copy(payload, copier.uncopied + copier.filled_caches)


def written(
    function: Callable[..., Any], kind: type["Copier"], new_file: Callable[[], Any]
) -> "Copier":
    """The function's own module may do more than define it, so a worker imports it only at need."""
    own = modules.own_modules()
    home = str(getattr(getattr(function, "func", function), "__module__", ""))  # of a partial
    scripts = {name for name, module in own.items() if not modules.can_be_imported(module)}
    for by_value in scripts | ({home} & own.keys()), scripts:
        try:
            with _registered_by_value([own[name] for name in by_value]):
                (copier := kind(new_file(), own, by_value)).write(function)
                return copier
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
    raise NotSendableError(f"the simulator cannot be copied to another process ({cause})")


class Copier(cloudpickle.Pickler):
    """`own` are the user's modules, and `scripts` the names of those that no worker imports."""

    def __init__(self, file: IO[bytes], own: dict[str, ModuleType], scripts: set[str]) -> None:
        super().__init__(file)
        self.file = file
        self.uncopied: list[str] = []
        """The variables that are left to the worker's import."""
        self.filled_caches: list[str] = []
        self._own, self._scripts = own, scripts
        self._by_namespace = {id(vars(module)): module for module in own.values()}
        self._generators = {id(pkgutil.resolve_name(name)): name for name in GLOBAL_GENERATORS}
        self._stand_ins: dict[str, _Call] = {}
        self._owners: dict[int, Any] = {}
        """The modules, classes and functions whose attributes are to be overwritten."""

    def write(self, function: Callable[..., Any]) -> None:
        self.dump(function)
        done = 0
        while owners := list(self._owners.values())[done:]:
            done += len(owners)
            if attributes := [each for owner in owners for each in self._copyable(owner)]:
                self.dump(attributes)
        self.dump([])
        sent_whole = (name for name in sorted(self._scripts) if id(self._own[name]) in self._owners)
        self.dump({name: self._own[name] for name in sent_whole})

    def reducer_override(self, value: Any) -> Any:
        if name := self._generators.get(id(value)):
            return pkgutil.resolve_name, (name,)
        if type(value) is ModuleType and id(vars(value)) in self._by_namespace:
            self._owners[id(value)] = value
            return loading.same, (self._stand_in(value),)
        if isinstance(value, FunctionType):
            self._follow(value)
        if (
            isinstance(value, _CACHE)
            and value.cache_info().currsize
            and not self._is_librarys(value)
        ):
            self.filled_caches.append(f"the cache of {getattr(value, '__name__', 'a function')}")
        if callable(value) and (module := self._importable_home(value)):
            self._owners[id(module)] = module
            if isinstance(value, FunctionType | type):
                self._owners[id(value)] = value
            return pkgutil.resolve_name, (f"{module.__name__}:{value.__qualname__}",)
        if isinstance(value, _CACHE) and not self._is_librarys(value):
            return loading.cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):  # It holds a lock on Python 3.11.
            return type(value), (value.func,), {"attrname": value.attrname}
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            return self._in_its_module(value, reduced)
        return reduced

    def identity(self, module: ModuleType) -> dict[str, Any]:
        """What a script's stand-in starts with."""
        known = {name: vars(module)[name] for name in _IDENTITY if name in vars(module)}
        return known | ({"__path__": list(known["__path__"])} if "__path__" in known else {})

    def _stand_in(self, module: ModuleType) -> "_Call":
        """Gives the worker's own module of that name, and the same one each time."""
        if (name := module.__name__) not in self._stand_ins:
            self._stand_ins[name] = (
                _Call(loading.empty_module, self.identity(module))
                if name in self._scripts
                else _Call(importlib.import_module, name)
            )
        return self._stand_ins[name]

    def _follow(self, function: FunctionType) -> None:
        """Send the modules that it may use without holding them."""
        if not (home := self._by_namespace.get(id(function.__globals__))):
            return
        for code in modules.with_inner_code(function.__code__):
            used = [self._own[name] for name in modules.imported_by(code, self._own)]
            if home.__name__ not in self._scripts or modules.may_read_any_global(code):
                used.append(home)
            self._owners.update({id(module): module for module in used})

    def _in_its_module(self, function: FunctionType, reduced: Any) -> Any:
        """cloudpickle would give it globals of its own, apart from those of its module."""
        if not (home := self._by_namespace.get(id(function.__globals__))):
            return reduced
        make, (code, _, *others), (attributes, slots), *rest = reduced
        if home.__name__ not in self._scripts:
            slots["__globals__"] = {}
        return make, (code, _Call(vars, self._stand_in(home)), *others), (attributes, slots), *rest

    def _importable_home(self, value: Any) -> ModuleType | None:
        """The user's module in which a worker will find this function or class by its name."""
        module = _module_that_names(value)
        return None if module in self._scripts else self._own.get(module)

    def _is_librarys(self, value: Any) -> bool:
        return (module := _module_that_names(value)) != "" and module not in self._own

    def _copyable(self, owner: Any) -> Iterator[tuple[Any, str, Any]]:
        for name, value in attributes_of(owner).items():
            try:
                size = value.nbytes if type(value).__name__ == "memmap" else 0
                Copier(_Measure(size), self._own, self._scripts).dump(value)  # type: ignore[arg-type]
            except Exception:
                self.uncopied.append(f"{owner.__name__}.{name}")
            else:
                yield owner, name, value


def attributes_of(owner: Any) -> dict[str, Any]:
    """Those of a module, class or function, less the ones that Python keeps for itself."""
    attributes = {
        name: value
        for name, value in list(vars(owner).items())
        if isinstance(value, FunctionType)
        or not (name[0] == name[-1] == "_" or name == "_abc_impl")
    }
    if isinstance(owner, FunctionType):
        attributes |= {n: getattr(owner, n) for n in ("__code__", "__defaults__", "__kwdefaults__")}
    return attributes


class _Call:
    """Is unpickled as what the call gives."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


class _Measure:
    """A file that keeps nothing, and refuses to grow beyond the largest variable."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.write(b"")

    def write(self, data: Any) -> None:
        self._size += memoryview(data).nbytes
        if self._size > _LARGEST_VARIABLE_BYTES:
            raise OverflowError


def _module_that_names(value: Any) -> str:
    with contextlib.suppress(Exception):
        path = value.__qualname__.split(".")
        if functools.reduce(getattr, path, sys.modules[value.__module__]) is value:
            return str(value.__module__)
    return ""


@contextlib.contextmanager
def _registered_by_value(scripts: list[ModuleType]) -> Iterator[None]:
    listed = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for module in (module for module in scripts if module.__name__ not in listed):
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
