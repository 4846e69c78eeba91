"""What would bound a gracejax command on a GPU, found without one.

    pip install --no-deps --target PLUGIN jax-cuda12-plugin==V jax-cuda12-pjrt==V nvidia-cuda-nvcc-cu12
    PYTHONPATH=PLUGIN python gpu_audit.py recover --config simulated/recover.toml --no-report --out OUT --overwrite
    PYTHONPATH=PLUGIN python gpu_audit.py gradient

It takes any command, or the case `gradient` or `calibration` of the GPU report.
V is the version of JAX. The command runs twice on one CPU core, with the shapes that it would choose for a
40 GB card. The second run is measured: the time outside compiled programs, which no GPU shortens, and the
bytes that enter programs from the host. Then XLA compiles each program for an A100, and its kernel launches
are counted, loops included. A loop whose length XLA does not know counts once in `launches`, and with the turns
that it took on the CPU in `launches_at_real_turns`. The last line is JSON. The hooks use JAX 0.10's internals.
"""

# ruff: noqa: E402, SLF001

import contextlib
import io
import json
import os
import re
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import gpu_cases
import jax
import numpy as np
from jax._src import pjit
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun

import gracejax.runtime.device
from gracejax.cli import main

A100 = """gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 167936 threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535 clock_rate_ghz: 1.41
  memory_bandwidth: 1555000000000 l2_cache_size: 41943040 device_memory_size: 42400000000
  shared_memory_per_block_optin: 166912 cuda_compute_capability { major: 8 }
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 }
platform_name: "CUDA" device_description_str: "A100 40GB" """
LAUNCH = re.compile(r" (fusion|custom-call|copy|sort|cholesky|triangular-solve|fft)\(")

calls, seconds, uploaded = defaultdict(int), defaultdict(float), defaultdict(int)
names, compiled, looping = {}, {}, []
host, one_program = [], threading.RLock()
_call, _put, _run = pjit._pjit_call_impl_python, jax.device_put, threading.Thread.run


def count_turns(jaxpr: Any, args: Any) -> int:
    """The turns of the loops of unknown length at a program's top level, found by running it step by step."""
    values, total = (
        dict(zip([*jaxpr.jaxpr.constvars, *jaxpr.jaxpr.invars], [*jaxpr.consts, *args], strict=True)),
        0,
    )
    for step in jaxpr.eqns:
        given = [var.val if hasattr(var, "val") else values[var] for var in step.invars]
        if step.primitive.name == "while":
            first, second = (
                step.params["cond_nconsts"],
                step.params["cond_nconsts"] + step.params["body_nconsts"],
            )
            state = given[second:]
            while jaxpr_as_fun(step.params["cond_jaxpr"])(*given[:first], *state)[0]:
                state, total = (
                    jaxpr_as_fun(step.params["body_jaxpr"])(*given[first:second], *state),
                    total + 1,
                )
        else:
            state = step.primitive.bind(*given, **step.primitive.get_bind_params(step.params))
            state = state if step.primitive.multiple_results else [state]
        values.update(zip(step.outvars, state, strict=True))
    return total


def recorded(*args: Any, **options: Any) -> Any:
    """Run one program at a time. The time that the calling thread spends on that is not the host's."""
    begin = time.thread_time()
    with one_program:
        result = run_program(*args, **options)
        host.append(begin - time.thread_time())
    return result


def counted_thread(thread: threading.Thread) -> None:
    _run(thread)
    host.append(time.thread_time())


def run_program(*args: Any, jaxpr: Any, name: str, **options: Any) -> Any:
    key = jaxpr, tuple(type(arg) for arg in args)
    begin = time.process_time()
    if key in compiled:
        program, profiler, constants = compiled[key]
        result = program.unsafe_call(*constants, *args), program, profiler, constants
    else:
        result = _call(*args, jaxpr=jaxpr, name=name, **options)
        compiled[key] = result[1:]
    jax.block_until_ready(result[0])
    seconds[jaxpr] += time.process_time() - begin
    calls[jaxpr] += 1
    uploaded[jaxpr] += sum(arg.nbytes for arg in args if isinstance(arg, np.ndarray))
    # Days that are mapped together go by the name of their one large call.
    names[jaxpr] = (
        name if name != "_mapped" else max(jaxpr.eqns, key=lambda e: len(e.invars)).params.get("name", name)
    )
    if any(step.primitive.name == "while" for step in jaxpr.eqns):
        looping.append((jaxpr, args))
    return result


def recorded_upload(tree: Any, *args: Any, **options: Any) -> Any:
    """`jax.device_put`, whose bytes count as uploaded too."""
    uploaded["put"] += sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, np.ndarray))
    return _put(tree, *args, **options)


def launches(text: str, turns: float) -> float:
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def count(name: str) -> float:
        total = 0
        for line in bodies[name].splitlines():
            if " while(" in line:
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                total += (int(trips[1]) if trips else turns) * count(re.search(r"body=%([\w.-]+)", line)[1])
            elif " call(" in line:
                total += count(re.search(r"to_apply=%([\w.-]+)", line)[1])
            elif " conditional(" in line:
                branches = " ".join(re.findall(r"computations?=(\{.*?\}|\S+)", line))
                total += max(map(count, re.findall(r"%([\w.-]+)", branches)))
            else:
                total += bool(LAUNCH.search(line))
        return total

    return count(re.search(r"^ENTRY %(\S+)", text, re.M)[1])


def command() -> None:
    try:
        main()
    except SystemExit as stop:
        if stop.code:
            raise


def run(work: Callable[[], Any]) -> float:
    begin = time.process_time()
    host.append(-time.thread_time())
    with contextlib.redirect_stdout(io.StringIO()):
        work()
    host.append(time.thread_time())
    return time.process_time() - begin


pjit._pjit_call_impl_python, pjit._get_fastpath_data = recorded, lambda *args: None
gracejax.runtime.device.platform_in_use = lambda: "gpu"
jax.local_devices = lambda backend=None: jax.devices("cpu")
jax.device_put = recorded_upload
threading.Thread.run = counted_thread
type(jax.devices()[0]).memory_stats = lambda device: {"bytes_limit": 30e9, "bytes_in_use": 0}
is_case = sys.argv[1] in ("gradient", "calibration")
audited = gpu_cases.case(sys.argv[1], False, Path(), "audit") if is_case else command
run(audited)
for table in (calls, seconds, uploaded, looping, host):
    table.clear()
total = run(audited)
pjit._pjit_call_impl_python, turns = _call, defaultdict(int)
for jaxpr, args in looping:
    turns[jaxpr] += count_turns(jaxpr, args)

device = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices[0]
rows, failed, uncounted, at_real_turns = [], [], [], 0
for jaxpr in list(calls):
    if str(jaxpr).count(" = ") < 4:  # so few operations, nested ones included, are one kernel
        rows.append((calls[jaxpr], 0, jaxpr))
        at_real_turns += calls[jaxpr]
        continue
    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = [
        jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding, weak_type=a.weak_type)
        for a in jaxpr.in_avals
    ]
    try:
        program = jax.jit(jaxpr_as_fun(jaxpr), out_shardings=sharding).lower(*shapes).compile()
        text = program.as_text()
        rows.append((calls[jaxpr] * launches(text, 1), program.memory_analysis().temp_size_in_bytes, jaxpr))
        at_real_turns += calls[jaxpr] * launches(text, turns[jaxpr] / calls[jaxpr] if jaxpr in turns else 1)
        if jaxpr not in turns and launches(text, 2) > launches(text, 1):
            uncounted.append(names[jaxpr])
    except Exception as error:
        failed.append(f"{names[jaxpr]}: {str(error)[:160]}")

print(f"{'program':28}{'calls':>7}{'CPU s':>8}{'launches':>11}{'MB in':>8}{'MB work':>9}")
for count, work, jaxpr in sorted(rows, key=lambda row: -row[0] - uploaded[row[2]] / 1e4)[:20]:
    print(
        f"{names[jaxpr][:27]:28}{calls[jaxpr]:7}{seconds[jaxpr]:8.1f}{count:11.0f}"
        f"{uploaded[jaxpr] / 1e6:8.0f}{work / 1e6:9.0f}"
    )
print(*failed, sep="\n", file=sys.stderr)
print(
    json.dumps(
        {
            "cpu_seconds": round(total, 1),
            "host_seconds": round(sum(host), 1),
            "programs": len(calls),
            "calls": sum(calls.values()),
            "launches": sum(row[0] for row in rows),
            "launches_at_real_turns": round(at_real_turns),
            "loops_not_counted": uncounted,
            "uploaded_megabytes": round(sum(uploaded.values()) / 1e6),
            "not_compiled": len(failed),
        }
    )
)
