"""Quick looks over a grid of designs, vmapped in batches and sharded over all local devices."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from gracejax.design.errors_by_order import Cost
from gracejax.design.feasibility import Status, explanation
from gracejax.design.mission import Mission
from gracejax.design.propagation_of_errors import chosen_method, formal_errors, longest_duration
from gracejax.errors import InputError
from gracejax.runtime.device import local_devices
from gracejax.settings.design import Method

# The array elements of a batch of designs on one device. A CPU is fastest within its cache.
_CPU_BATCH, _ACCELERATOR_BATCH = 1e6, 5e7
_MOST_DESIGNS = 1_000_000


@dataclass(frozen=True)
class Sweep:
    """Errors in metres on the grid of `axes`. A cell whose `status` is not zero is impossible, and holds infinity."""

    axes: dict[str, np.ndarray]
    """The values of each parameter, in the order of the grid's axes."""
    method: Method
    status: Int[np.ndarray, "*grid"]
    geoid_error: Float[np.ndarray, "*grid degree"]
    cumulative_geoid_error: Float[np.ndarray, "*grid"]
    water_height_error: Float[np.ndarray, "*grid"]
    cost: Float[np.ndarray, "*grid"] | None = None
    """The values of the `cost` that the sweep was given, if any."""

    def best(self, cost: Float[np.ndarray, "*grid"] | None = None) -> tuple[int, ...]:
        """The index of the feasible cell of least cost, by default the sweep's own or else the water height."""
        cost = next(given for given in (cost, self.cost, self.water_height_error) if given is not None)
        values = np.where(self.status == Status.FEASIBLE, cost, np.inf)
        return tuple(map(int, np.unravel_index(values.argmin(), values.shape)))

    def values(self, index: Sequence[int]) -> dict[str, Any]:
        """A cell's parameters, as `Mission.with_values` takes them."""
        return {name: axis[i].item() for (name, axis), i in zip(self.axes.items(), index, strict=True)}


@functools.partial(jax.jit, static_argnums=(2, 3, 4, 5, 6, 7))
def _batch(
    mission: Mission,
    values: dict[str, Array],
    max_degree: int,
    method: Method,
    longest: float,
    half_width: float,
    cost: Cost | None,
    mesh: Mesh,
) -> tuple[Array, ...]:
    def cell(base: Mission, own: dict[str, Array]) -> tuple[Array, ...]:
        errors = formal_errors(base.with_values(own), max_degree, method, longest)
        return (
            errors.status,
            errors.geoid_error,
            errors.cumulative_geoid_error,
            errors.water_height_error(half_width),
            *([] if cost is None else [jnp.where(errors.status == 0, cost(errors), jnp.inf)]),
        )

    cells = PartitionSpec("design")
    return jax.shard_map(
        jax.vmap(cell, (None, 0)),
        mesh=mesh,
        in_specs=(PartitionSpec(), cells),
        out_specs=cells,
        check_vma=False,
    )(mission, values)


def sweep(
    mission: Mission,
    axes: Mapping[str, Any],
    max_degree: int,
    method: Method = "auto",
    *,
    half_width: float = 0.0,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
    cost: Cost | None = None,
) -> Sweep:
    """A quick look for each combination of the values in `axes`, whose names are those of `Mission.with_values`.

    `half_width` is the radius (m) of the Gaussian filter for the water height. A `cost` is a further function of
    each cell's errors, such as that of a basin. One method serves all cells, so that they compare.
    If no cell is feasible, it raises `InputError`.
    """
    grid = {name: np.asarray(values, str if name == "formation" else float) for name, values in axes.items()}
    numeric = {name: values for name, values in grid.items() if name != "formation"}
    if not grid or any(values.ndim != 1 or not len(values) for values in grid.values()):
        raise InputError("A sweep needs one parameter or more, each with a list of values. Give some.")
    if not all(np.isfinite(values).all() for values in numeric.values()):
        raise InputError("A value of the sweep is not finite. Give numbers.")
    if (total := math.prod(map(len, grid.values()))) > _MOST_DESIGNS:
        raise InputError(
            f"The grid has {total:,} designs. Give at most {_MOST_DESIGNS:,}, or optimize instead."
        )
    bases = [mission.with_values({"formation": str(name)}) for name in grid.get("formation", ())] or [mission]
    method = chosen_method(method, bases, max_degree)
    longest = longest_duration(mission, grid.get("duration"))
    cells = dict(zip(numeric, np.meshgrid(*numeric.values(), indexing="ij"), strict=True))
    cells = cells or {"duration": np.asarray(mission.duration, float)}
    count, devices = total // len(bases), local_devices()
    room = _CPU_BATCH if devices[0].platform == "cpu" else _ACCELERATOR_BATCH
    work = (max_degree + 1) ** 3 * (1000 if method == "numerical" else 1)
    size = len(devices) * min(math.ceil(room / work), math.ceil(count / len(devices)))
    mesh, batches = Mesh(np.array(devices), ("design",)), []
    for done, base in enumerate(bases):
        for first in range(0, count, size):
            progress("designs", done * count + first, total)
            chosen = np.minimum(first + np.arange(size), count - 1)
            values = {name: part.ravel()[chosen] for name, part in cells.items()}
            found = _batch(
                base.as_arrays(), values, max_degree, method, longest, float(half_width), cost, mesh
            )
            batches.append([np.asarray(part)[: count - first] for part in found])

    def on_grid(parts: Sequence[np.ndarray]) -> np.ndarray:
        whole = np.concatenate(parts).reshape(len(bases), *map(len, numeric.values()), *parts[0].shape[1:])
        return np.moveaxis(whole, 0, list(grid).index("formation")) if "formation" in grid else whole[0]

    result = Sweep(grid, method, *map(on_grid, zip(*batches, strict=True)))
    if result.status.all():
        first_cell = mission.with_values(result.values([0] * len(grid))).as_arrays()
        cause = explanation(result.status.flat[0], first_cell, max_degree)
        raise InputError(f"No design of the sweep is feasible. As for the first: {cause}")
    return result
