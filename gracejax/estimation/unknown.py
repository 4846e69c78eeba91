"""The mark that makes an array in a model a parameter of an adjustment, and the numbering of such marks."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PyTree

from gracejax.errors import InputError
from gracejax.estimation.block import Values
from gracejax.estimation.variance_components import VarianceGroup
from gracejax.runtime.tracing import Given, array_module, as_values, is_traced
from gracejax.signal import TimeBasis


class Unknown(eqx.Module):
    """A mark for an array that is to be estimated. Put it in place of any array in a force or sensor.

    One name is one parameter, wherever it stands.
    """

    name: str = eqx.field(static=True)
    """The name under which the results hold the estimate."""
    value: Given = eqx.field(default=0.0, converter=as_values)
    """Where the estimate starts, and the mean of its prior. It also gives the unknown its shape."""
    sigma: Given = eqx.field(default=np.inf, converter=as_values)
    """The prior's standard deviation, for all components or for each; infinite is no prior.

    With a time basis it holds for each coefficient, and one more axis gives each function its own.
    """
    basis: TimeBasis | None = None
    """If given, the array is `value` plus a series in these functions, whose coefficients are estimated.

    Time counts from the start of each arc if `per_arc` is set, and else from the adjustment's epoch.
    """
    per_arc: bool = eqx.field(default=False, static=True)
    """Whether each arc has its own value. Otherwise all arcs share one."""
    variance: VarianceGroup | None = eqx.field(default=None, static=True)
    """If given, the size of the prior is estimated, together with all others of that group."""
    components: tuple[str, ...] | None = eqx.field(default=None, static=True)
    """Names for the elements of `value`, in messages and stored results."""
    smooth: bool = eqx.field(default=False, static=True)
    """A promise that the unknown's effect on the observations lies below 10 mHz, which makes it cheaper to eliminate.
    """
    optional: bool = eqx.field(default=False, static=True)
    """Whether the unknown may keep its prior if no observation touches it. Otherwise that is an error."""

    def __check_init__(self) -> None:
        if self.components is not None and len(self.components) != self.value.size:
            raise InputError(
                f"The unknown {self.name} needs a name for each of {self.value.size} components."
            )
        try:
            sigma = self.prior_sigma
        except ValueError:
            raise InputError(
                f"The unknown {self.name} has a value of shape {self.value.shape} and a sigma of shape "
                f"{self.sigma.shape}. Give one sigma, or one for each element of the value."
            ) from None
        if not is_traced(sigma, self.value) and not ((sigma > 0).all() and np.isfinite(self.value).all()):
            raise InputError(f"The unknown {self.name} needs a finite value and a positive sigma.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the estimate: that of `value`, and then the functions of any time basis."""
        return self.value.shape if self.basis is None else (*self.value.shape, self.basis.size)

    @property
    def size(self) -> int:
        """How many numbers are estimated."""
        return int(np.prod(self.shape))

    @property
    def prior_sigma(self) -> Float[Values, " coefficient"]:
        """The prior's standard deviation of each estimated number."""
        for_all_functions = self.basis is not None and self.sigma.ndim <= self.value.ndim
        sigma = self.sigma[..., None] if for_all_functions else self.sigma
        return array_module(sigma).broadcast_to(sigma, self.shape).reshape(-1)

    def component_labels(self) -> list[str]:
        """What follows the name in the label of each element of `value`."""
        if self.components is not None:
            return [f".{component}" for component in self.components]
        return [str(list(index)) if index else "" for index in np.ndindex(self.value.shape)]

    def labels(self) -> list[str]:
        """A label for each estimated number, of the form `name.component:basis[function]`."""
        functions = [""] if self.basis is None else [f":{label}" for label in self.basis.labels()]
        return [self.name + "".join(parts) for parts in itertools.product(self.component_labels(), functions)]


def values_or_unknown(given: Any) -> Any:
    """The converter of a field that takes numbers or an `Unknown`."""
    return given if isinstance(given, Unknown) else as_values(given)


def _is_unknown(node: Any) -> bool:
    return isinstance(node, Unknown)


def unknowns_in(model: PyTree) -> list[Unknown]:
    """The unknowns in a model, in the order of its fields. One that stands in two places comes twice."""
    return [node for node in jax.tree.leaves(model, is_leaf=_is_unknown) if _is_unknown(node)]


def with_unknowns(models: Iterable[PyTree]) -> tuple[PyTree, ...]:
    """Those of the models that hold an unknown."""
    return tuple(model for model in models if unknowns_in(model))


def replace_unknowns(model: PyTree, replacement: Any) -> PyTree:
    """The model with `replacement(unknown)` in place of each unknown."""
    return jax.tree.map(
        lambda node: replacement(node) if _is_unknown(node) else node, model, is_leaf=_is_unknown
    )


def with_values(model: PyTree, values: Mapping[str, ArrayLike | Sequence[float]] | None = None) -> PyTree:
    """Forces or sensors with plain arrays in place of their unknowns, as a simulation needs them.

    `values` gives some by name. The others take their a priori values.
    """
    given, names = values or {}, sorted({unknown.name for unknown in unknowns_in(model)})
    if strange := given.keys() - names:
        raise InputError(f"There is no unknown {min(strange)!r}. Choose from: {', '.join(names) or 'none'}.")

    def value_of(unknown: Unknown) -> Values:
        value = as_values(given.get(unknown.name, unknown.value))
        if value.shape != unknown.value.shape:
            raise InputError(
                f"The value of {unknown.name} has the shape {value.shape}. Give {unknown.value.shape}."
            )
        return value

    return replace_unknowns(model, value_of)


def _agree(first: Unknown, second: Unknown) -> bool:
    """Whether two marks describe one parameter. Traced arrays can be compared by their shapes alone."""
    (these, structure), (those, other) = jax.tree.flatten(first), jax.tree.flatten(second)
    return structure == other and all(  # type: ignore[operator]
        np.shape(a) == np.shape(b) and (is_traced(a, b) or np.array_equal(a, b))
        for a, b in zip(these, those, strict=True)
    )


def distinct(unknowns: Iterable[Unknown]) -> tuple[Unknown, ...]:
    """The first mark of each name. Raises `InputError` if another of that name differs from it."""
    found: dict[str, Unknown] = {}
    for unknown in unknowns:
        first = found.setdefault(unknown.name, unknown)
        if first is not unknown and not _agree(first, unknown):
            raise InputError(
                f"Two unknowns are named {unknown.name}, but differ in their value, prior, basis or scope. "
                "Use one `Unknown` in both places, or rename one."
            )
    return tuple(found.values())


class Columns(eqx.Module):
    """Unknowns side by side in one parameter vector. The vector holds their changes from the a priori values."""

    unknowns: tuple[Unknown, ...]

    @property
    def size(self) -> int:
        return sum(unknown.size for unknown in self.unknowns)

    @property
    def slices(self) -> dict[str, slice]:
        """Where each unknown lies in the vector, by name."""
        ends = itertools.accumulate(unknown.size for unknown in self.unknowns)
        return {u.name: slice(end - u.size, end) for u, end in zip(self.unknowns, ends, strict=True)}

    def split(self, vector: Float[Values, " parameter"]) -> dict[str, Float[Values, " _coefficient"]]:
        """Each unknown's part of a vector, by name."""
        return {name: vector[part] for name, part in self.slices.items()}

    def labels(self) -> list[str]:
        return [label for unknown in self.unknowns for label in unknown.labels()]

    def each(self, values: Sequence[Any]) -> np.ndarray:
        """One value for each unknown, repeated for each of its columns."""
        return np.repeat(values, np.array([unknown.size for unknown in self.unknowns], int))

    @property
    def prior_scale(self) -> Float[Values, " parameter"]:
        """One over the prior sigma of each parameter."""
        sigmas = [np.ones(0), *(unknown.prior_sigma for unknown in self.unknowns)]
        return 1 / array_module(sigmas).concatenate(sigmas)

    @property
    def prior_groups(self) -> tuple[tuple[VarianceGroup, ...], np.ndarray]:
        """The variance groups of the priors, and the index of each parameter's. The last holds the fixed ones."""
        estimated = dict.fromkeys(u.variance for u in self.unknowns if u.variance)
        names = [group.name for group in estimated]
        groups = [*sorted(estimated, key=lambda group: names.index(group.name)), VarianceGroup.fixed()]
        return tuple(groups), self.each(
            [groups.index(u.variance or groups[-1]) for u in self.unknowns]
        ).astype(int)
