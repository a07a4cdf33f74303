"""Numba kernels that cost nothing until they are called.

Importing numba takes a good part of a second, and every `pyomo` command imports this package.
"""

import contextlib
import functools
import hashlib
import importlib
import logging
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from pyomo_qpcuts.numerics.clock import clock

_Function = TypeVar("_Function", bound=Callable[..., Any])
_logger = logging.getLogger("pyomo_qpcuts")
_lock = threading.RLock()
_loaded: dict[tuple[str, str], Any] = {}


def compiled(function: _Function) -> _Function:
    """Compile `function` with numba on its first call, cached on disk and free of the GIL.

    A kernel may call any kernel or subroutine that its module imports by name.
    """
    return cast(_Function, _LazyKernel(function))


def subroutine(function: _Function) -> _Function:
    """Like `compiled`, for a function that only kernels call and that makes no new array.

    It compiles sooner, and its calls count no references to the arrays that they pass.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, _LazyKernel(function, **options))


def compiled_loosely(function: _Function) -> _Function:
    """Like `compiled`, but sums may be reordered for speed: no bound may rest on the rounding."""
    return cast(_Function, _LazyKernel(function, fastmath={"reassoc", "contract", "nsz"}))


def loaded_kernels() -> bytes:
    """Return which kernels this process has loaded, in a form that needs no numba to hold."""
    return pickle.dumps(
        [(*name, getattr(kernel, "signatures", [])) for name, kernel in _loaded.items()]
    )


def load_kernels(listing: bytes) -> None:
    """Load the kernels that another process has listed."""
    with clock.paused():
        for module, name, signatures in pickle.loads(listing):
            kernel: Any = getattr(importlib.import_module(module), name)
            kernel = kernel._load_module() if isinstance(kernel, _LazyKernel) else kernel
            for signature in signatures:
                kernel.compile(signature)


class _LazyKernel:
    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options
        self._dispatcher: Callable[..., Any] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return (self._dispatcher or self._load_module())(*args, **kwargs)

    def _load_module(self) -> Callable[..., Any]:
        """Swap in every kernel of the module, so that numba can follow calls between them."""
        with _lock, clock.paused():
            if self._dispatcher is None:
                namespace = self._function.__globals__
                kernels = {
                    name: kernel
                    for name, kernel in namespace.items()
                    if isinstance(kernel, _LazyKernel) and kernel._function.__globals__ is namespace
                }
                namespace.update(
                    {
                        name: kernel._load_module()
                        for name, kernel in namespace.items()
                        if isinstance(kernel, _LazyKernel) and name not in kernels
                    }
                )
                stamp = _source_stamp(namespace["__name__"])
                for name, kernel in kernels.items():
                    namespace[name] = _jit(kernel._function, kernel._options, stamp)
                    kernel._dispatcher = _loaded[namespace["__name__"], name] = namespace[name]
            assert self._dispatcher is not None, "a kernel must be defined at module level"
            return self._dispatcher


def _source_stamp(module: str) -> str:
    """Return a digest of a module and of all whose kernels or named tuples it uses.

    numba looks at a kernel's own file alone, and would miss a change in what the kernel calls.
    """
    waiting, sources = [module], {}
    while waiting:
        if (name := waiting.pop()) not in sources:
            namespace = vars(sys.modules[name])
            sources[name] = Path(namespace["__file__"]).read_bytes()
            waiting += [
                value.__module__
                for value in namespace.values()
                if is_kernel(value) or (isinstance(value, type) and issubclass(value, tuple))
            ]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


def is_kernel(value: object) -> bool:
    """Return whether a value is a kernel or a subroutine, loaded or not."""
    return type(value).__name__ in ("_LazyKernel", "CPUDispatcher")


def _jit(function: Callable[..., Any], options: dict[str, object], stamp: str) -> Any:
    import numba

    _listen_for_compilation()
    kernel = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Without a writable folder, or with numba switched off, there is no cache.
    with contextlib.suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
        kernel._cache._cache_file._source_stamp = stamp
        kernel._cache = _ForgivingCache(kernel._cache)
    return kernel


class _ForgivingCache:
    """A kernel's cache on disk, where a damaged file or a full disk only costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)


@functools.cache
def _listen_for_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("pyomo_qpcuts."):
                _announce()

        def on_end(self, ended: Any) -> None:
            pass

    class Pauser(event.Listener):
        def on_start(self, started: Any) -> None:
            clock.pause()

        def on_end(self, ended: Any) -> None:
            clock.resume()

    event.register("numba:compile", Announcer())
    # numba holds this lock to compile, and to load from its cache.
    event.register("numba:compiler_lock", Pauser())


@functools.cache
def _announce() -> None:
    _logger.warning(
        "qpcuts is compiling its inner loops, once. Time limits do not count these seconds; "
        "the command `qpcuts compile` does it ahead."
    )
