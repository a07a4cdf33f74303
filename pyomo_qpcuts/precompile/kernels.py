"""Which compiled kernels the package has, and which of them this process has not yet run."""

import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from pyomo_qpcuts.numerics.compiled import is_kernel

_PACKAGE = Path(__file__).parents[1]
_DECORATOR = re.compile(r"^@(compiled|subroutine)", re.MULTILINE)


@functools.cache
def kernel_modules() -> list[ModuleType]:
    """Import and return every module that defines a kernel."""
    return [
        importlib.import_module(".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts))
        for path in sorted(_PACKAGE.rglob("*.py"))
        if _DECORATOR.search(path.read_text(encoding="utf-8"))
    ]


def cold_kernels() -> list[str]:
    """Return the full names of the kernels that were neither compiled nor loaded from the cache."""
    kernels = {
        (module.__name__, name): kernel
        for module in kernel_modules()
        for name, kernel in _kernels(module).items()
    }
    # A kernel comes out of the cache with all that it calls, and numba does not mark those.
    waiting = [key for key, kernel in kernels.items() if getattr(kernel, "signatures", ())]
    while waiting:
        if kernel := kernels.pop(waiting.pop(), None):
            function = inspect.unwrap(kernel)
            called = map(function.__globals__.get, _global_names(function.__code__))
            waiting += [(one.__module__, one.__name__) for one in called if is_kernel(one)]
    return [".".join(key) for key in kernels]


def uncached_kernels() -> list[str]:
    """Return the names of the kernels for which numba found no folder to cache in."""
    return [
        name
        for module in kernel_modules()
        for name, kernel in _kernels(module).items()
        if hasattr(kernel, "stats") and kernel.stats.cache_path is None
    ]


def _kernels(module: ModuleType) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(module).items()
        if is_kernel(value) and value.__module__ == module.__name__
    }


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
