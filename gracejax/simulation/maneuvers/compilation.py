"""One campaign takes a fraction of a second to run, and many times that to compile with every optimization."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

Function = TypeVar("Function", bound=Callable[..., Any])
_HASTY = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_probe = jax.jit(lambda: 0)  # gives a tracer inside another `jit`, which must choose the options itself


@functools.cache
def _can_hasten() -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=_HASTY)()
    except jax.errors.JaxRuntimeError:  # a release of XLA that has dropped an option
        return False
    return jax.default_backend() == "cpu"


def hasty_jit(function: Function) -> Function:
    """`jax.jit` that compiles in haste for a plain call on a CPU, and in full under `vmap`, `grad` or `jit`.

    Arguments that are keyword-only are static.
    """
    parameters = inspect.signature(function).parameters.values()
    static = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    full, hasty = (
        jax.jit(function, static_argnames=static, compiler_options=each) for each in (None, _HASTY)
    )

    @functools.wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((values, named, _probe())))
        return (hasty if not traced and _can_hasten() else full)(*values, **named)

    return cast(Function, call)
