"""Programs that take longer to compile than to run, and are therefore compiled with less effort on a CPU.

XLA's earlier code generator compiles in half the time. It does not vectorize a loop that updates an array in place,
so it is no choice for a program that may sum a field of high degree, such as an ocean tide. Where XLA no longer has
that generator, nothing is hastened.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax

from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])
_QUICK = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}
_HASTY = _QUICK | {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_probe = jax.jit(lambda: 0)  # gives a tracer inside another `jit`, which must choose the options itself


@functools.cache
def _has_options() -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=_HASTY)()
    except jax.errors.JaxRuntimeError:  # a release of XLA that has dropped an option
        return False
    return True


def _with_options(jit: Callable[..., Any], function: Function, options: dict[str, Any]) -> Function:
    """The function under `jit`, with these options for a plain call and with none under `vmap`, `grad` or `jit`."""
    full, hastened = (jit(function, compiler_options=each) for each in (None, options))

    @functools.wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        is_plain = has_accelerator() or is_traced(values, named, _probe()) or not _has_options()
        return (full if is_plain else hastened)(*values, **named)

    return cast(Function, call)


def quick_jit(function: Function) -> Function:
    """`eqx.filter_jit` for a program that is short, or that spends its time in matrix products."""
    return _with_options(eqx.filter_jit, function, _QUICK)


def hasty_jit(function: Function) -> Function:
    """`jax.jit` with no optimization at all, for a program that runs for a fraction of a second in all.

    Arguments that are keyword-only are static.
    """
    parameters = inspect.signature(function).parameters.values()
    static = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    return _with_options(functools.partial(jax.jit, static_argnames=static), function, _HASTY)
