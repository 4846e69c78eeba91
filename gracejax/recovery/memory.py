"""How much memory a recovery needs, known before it starts."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
from jaxtyping import Int

from gracejax.arcs.harmonic_design import band_width
from gracejax.arcs.measuring import LONGEST_INTERPOLATED
from gracejax.arcs.plan import LOW_DEGREE, Plan, plan_of
from gracejax.arcs.variational.band_limit import coarse_stride
from gracejax.errors import InputError
from gracejax.gravity import Numbering
from gracejax.recovery.model_errors import ErrorChoice
from gracejax.recovery.unknowns import variation_basis, variation_degrees
from gracejax.runtime.device import has_fast_bfloat16, has_fast_float64, local_devices
from gracejax.runtime.workers import Workers
from gracejax.settings import RecoveryOptions
from gracejax.signal.grid import DAILY

_PROGRAMS = 1.0e9  # the interpreter and the compiled programs
_CPU_STORE = 3.2e9  # bytes; beyond them, the disk is nearly as fast as a CPU's memory
_LASTING_SHARE = 0.32
_COPIES = 3.5  # of the normal matrix, while it is factored and inverted
_FASTEST_RATE = 1.13e-3  # rad/s, at 400 km
_MEMBERSHIPS, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_memory() -> float:
    """The bytes that this process may use, within its own limits (`ulimit`) and those of a container or batch job."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available + used.rss, *_control_group_limits()]
    if hasattr(process, "rlimit"):  # these limits count what is only reserved, too
        for kind, reserved in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - reserved + used.rss)
    return min(limits)


def _control_group_limits() -> Iterator[int]:
    """The memory limits of the process's control group and of each above it, in either version of Linux's groups."""
    memberships = _MEMBERSHIPS.read_text() if _MEMBERSHIPS.exists() else ""
    for own in map(Path, ["", *re.findall(r"^\d+:(?:memory)?:/(.*)", memberships, re.MULTILINE)]):
        for group in (own, *own.parents):
            for name in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
                path = _CONTROL_GROUPS / name
                if path.exists() and (text := path.read_text().strip()).isdigit():
                    yield int(text)


def _device_memory(platform: str | None) -> float:
    """Bytes that JAX may use on a GPU; a CPU states no limit of its own."""
    return (local_devices(platform)[0].memory_stats() or {}).get("bytes_limit", np.inf)


def _orders_and_degrees(
    options: RecoveryOptions,
) -> tuple[Int[np.ndarray, " order"], Int[np.ndarray, " parameter"]]:
    """How many unknown coefficients each order of each set of harmonics has, and the degree of each."""
    sets = [(Numbering(options.min_degree, options.max_degree), 1)]
    if (basis := variation_basis(options)) is not None:
        sets.append((variation_degrees(options), basis.size))
    if (errors := ErrorChoice.of(options)).waves:
        sets.append((Numbering(2, errors.tide_degree), 2 * len(errors.waves)))
    orders = np.concatenate([functions * np.diff(numbering.order_bounds) for numbering, functions in sets])
    return orders, np.concatenate([np.repeat(numbering.index[1], functions) for numbering, functions in sets])


def expected_plan(options: RecoveryOptions) -> Plan:
    """The plan of a pair's recovery with these options and any errors of the models, before data are read."""
    return plan_of(
        _orders_and_degrees(options)[1],
        options,
        fast_bfloat16=has_fast_bfloat16(),
        fast_float64=has_fast_float64(),
        can_start_low=options.min_degree <= LOW_DEGREE,
    )


def memory_need(options: RecoveryOptions) -> tuple[float, float]:
    """The bytes that a run needs as a whole, and for each day that is worked on at one time."""
    stage = expected_plan(options).stages[-1]
    orders = _orders_and_degrees(options)[0]
    size = stage.parameters
    elements = len(orders) * float(orders.max()) ** 2 if stage.by_order else float(size) ** 2
    itemsize = np.dtype(stage.precision.dtype).itemsize
    normals = _COPIES * itemsize * elements
    position_stride = options.position_step // DAILY.step
    is_interpolated = position_stride <= LONGEST_INTERPOLATED and options.ranging != "none"
    stride = coarse_stride(
        DAILY, options.max_degree, _FASTEST_RATE, [] if is_interpolated else [position_stride]
    )
    stride = 1 if options.design == "full-rate" else stride
    rows = DAILY.steps // stride + 32 * DAILY.segments + 6 * DAILY.steps // position_stride
    own = max(
        600,
        6
        * DAILY.steps
        * DAILY.step
        / options.empirical_interval
        * (options.non_gravitational != "accelerometer"),
    )
    design = rows * itemsize * (size + 3 * band_width(rows * itemsize, size))
    if short_period_degree := ErrorChoice.of(options).short_period_degree:
        knots = DAILY.duration // options.short_period_interval + 1
        design = max(design, 16 * rows * knots * Numbering(2, short_period_degree).size)
    return _PROGRAMS + normals, max(design, 5.0 * 8 * max(DAILY.steps, rows) * own)


def affordable_workers(options: RecoveryOptions, platform: str | None = None) -> Workers:
    """As many workers as memory holds; raises `InputError` if it does not hold one."""
    shared, each = memory_need(options)
    available = min(available_memory(), _PROGRAMS + _device_memory(platform))
    if shared + each > available:
        remedy = "Use --solver iterative, or lower" if options.solver == "normals" else "Lower"
        raise InputError(
            f"Degree {options.max_degree} needs about {(shared + each) / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB are available. {remedy} --max-degree."
        )
    return Workers.local(platform, int((available - shared) // each))


def store_budget(options: RecoveryOptions, workers: Workers) -> float:
    """The bytes that the days' arcs and equations may keep on the devices: most of what the work leaves free."""
    shared, each = memory_need(options)
    if workers.devices[0].platform == "cpu":
        return min(_CPU_STORE, 0.7 * (available_memory() - shared - len(workers.devices) * each))
    cards = len(set(workers.devices))
    return 0.7 * (
        cards * (_device_memory(workers.devices[0].platform) - shared)
        - len(workers.devices) * workers.together * each
    )


def lasting_share(workers: Workers) -> float:
    """The share of that budget that a store keeps once it has overflowed.

    A CPU reads from the system's cache of the disk nearly as fast, and the system can take that memory back.
    """
    return _LASTING_SHARE if workers.devices[0].platform == "cpu" else 1.0
