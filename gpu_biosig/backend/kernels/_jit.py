"""The CPU side of a kernel pair."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import intrinsic


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        # NumPy's error model divides by zero as CUDA does, and lets loops vectorise.
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # no writable cache folder, as on a locked-down cluster node
            return numba.njit(**settings)(function)

    return compile_lazily


jit = _compiler(fastmath=False)
# May reorder sums and fuse multiply-adds, so reductions vectorise. NaN keeps its meaning.
jit_reordered = _compiler(fastmath={"reassoc", "contract", "nsz", "arcp"})


@intrinsic
def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


fma: Any = _fma  # a * b + c with one rounding, inside a kernel
