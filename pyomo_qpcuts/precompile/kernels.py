"""Which compiled kernels the package has, and which of them this process has not yet run."""

import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_PACKAGE = Path(__file__).parents[1]
_DECORATOR = re.compile(r"^@compiled", re.MULTILINE)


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
    return [f"{module.__name__}.{name}" for module in kernel_modules() for name in _cold(module)]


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
        if type(value).__name__ in ("_LazyKernel", "CPUDispatcher")
        and value.__module__ == module.__name__
    }


def _cold(module: ModuleType) -> list[str]:
    kernels = _kernels(module)
    # A kernel comes out of the cache with all that it calls, and numba does not mark those.
    waiting = [name for name, kernel in kernels.items() if getattr(kernel, "signatures", ())]
    while waiting:
        if kernel := kernels.pop(waiting.pop(), None):
            waiting.extend(_global_names(inspect.unwrap(kernel).__code__))
    return list(kernels)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
