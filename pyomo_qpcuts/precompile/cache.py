"""The work of `qpcuts compile`."""

import io
from collections.abc import Callable

from pyomo.common.log import LoggingIntercept

from pyomo_qpcuts.numerics.blas import single_blas_thread
from pyomo_qpcuts.numerics.deadline import Deadline
from pyomo_qpcuts.precompile.kernels import cold_kernels, uncached_kernels
from pyomo_qpcuts.precompile.workloads import WORKLOADS


def fill_cache(report: Callable[[str], object]) -> list[str]:
    """Run every workload, and return the names of the kernels that none of them reached."""
    for name, workload in WORKLOADS.items():
        clock = Deadline()
        # What the package says about these made-up models is of no use to the caller.
        with single_blas_thread(), LoggingIntercept(io.StringIO(), "pyomo_qpcuts"):
            workload()
        if uncached_kernels():
            raise OSError("no folder is writable for numba's cache; set NUMBA_CACHE_DIR to one")
        report(f"{name:<24}{clock.elapsed:6.1f} s")
    return cold_kernels()
