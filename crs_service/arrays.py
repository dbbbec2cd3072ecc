"""Array types, and the one way in which this project compiles a function."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """A full disk or a quota costs a compilation next time, and stops nothing."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except OSError:
            return None
        except (ImportError, AttributeError):  # an earlier release's index names a renamed class
            self._drop_index()
            return None

    def save_overload(self, signature: Any, compilation: Any) -> None:
        try:
            super().save_overload(signature, compilation)
        except (OSError, ImportError, AttributeError):
            # The index is written first, and may now point at an earlier version's code.
            self._drop_index()

    def _drop_index(self) -> None:
        with contextlib.suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def compiled(function: Function) -> Function:
    """Compile with numba, cached on disk. Division by zero gives infinity or NaN, as in NumPy."""
    return _cached(function, numba.njit(error_model="numpy")(function))


def compiled_in_place(function: Function) -> Function:
    """`compiled`, for a function that neither makes nor returns an array, and calls none that does.

    It counts no references to the arrays that it is given, which is much of a short routine's time.
    """
    return _cached(function, numba.njit(error_model="numpy", _nrt=False)(function))


def _cached(function: Function, dispatcher: Any) -> Function:
    with contextlib.suppress(RuntimeError):  # no folder to cache in
        dispatcher._cache = _OptionalCache(function)  # as `cache=True` does with numba's own
    return cast(Function, dispatcher)


def specialised(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A compiled function for arguments of just these types, which it no longer checks.

    Finding the types of a tuple of arrays takes longer than most decisions do.
    """
    if is_jitted(function):
        function = function.compile(tuple(map(numba.typeof, arguments)))
    return cast(Callable[..., Any], function)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that follows `array` and cannot change it."""
    view = array.view()
    view.flags.writeable = False
    return view
