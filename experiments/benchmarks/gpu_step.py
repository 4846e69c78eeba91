"""One step of the GPU report, in a process of its own. Its file is written anew after each figure.

Usage: gpu_step.py WORK LABEL CASE small|full once|timed
"""

import json
import resource
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

_BEGIN = time.perf_counter()
_KERNELS = 8


def profile(folder: Path, seconds: float) -> dict[str, Any]:
    """The share of a traced run of so many seconds in which no kernel ran, and the kernels that took longest."""
    import jax

    planes = list(jax.profiler.ProfileData.from_file(str(max(folder.rglob("*.xplane.pb")))).planes)
    on_device = [plane for plane in planes if plane.name.startswith("/device:")]
    spans, totals, launches = [], Counter[str](), Counter[str]()
    for plane in on_device or planes:
        for line in plane.lines:
            if on_device and not line.name.startswith("Stream"):  # the other lines sum these up
                continue
            for event in line.events:
                program = dict(event.stats).get("hlo_module")
                if on_device or program:
                    name = f"{program or 'runtime'}: {event.name[:80]}"
                    spans.append((event.start_ns, event.start_ns + event.duration_ns))
                    totals[name] += 1e-9 * event.duration_ns
                    launches[name] += 1
    busy = reached = 0.0
    for begin, end in sorted(spans):
        busy += max(end - max(begin, reached), 0)
        reached = max(reached, end)
    return {
        "host_share": 1 - 1e-9 * busy / seconds if spans else None,
        "launches": len(spans),
        "kernels": [
            {"name": name, "seconds": total, "launches": launches[name]}
            for name, total in totals.most_common(_KERNELS)
        ],
    }


def main() -> None:
    import jax
    import numpy as np
    from gpu_cases import case

    from gracejax.__main__ import set_compiler_flags
    from gracejax.commands.runtime import enable_compilation_cache

    folder, label, name, size, mode = sys.argv[1:]
    if name in ("recover", "month"):  # as the command does
        set_compiler_flags()
    work, device = Path(folder), jax.local_devices()[0]
    figures: dict[str, Any] = {
        "device": device.device_kind,
        "platform": device.platform,
        "jax": jax.__version__,
    }

    def record(**new: Any) -> None:
        figures.update(new, host_gigabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
        if peak := (device.memory_stats() or {}).get("peak_bytes_in_use"):
            figures["device_gigabytes"] = peak / 1e9
        (work / f"{label}.partial").write_text(json.dumps(figures, indent=2))
        (work / f"{label}.partial").replace(work / f"{label}.json")

    enable_compilation_cache()
    run = case(name, size == "small", work, label)
    result = run()
    np.savez(work / f"{label}.npz", values=result.values, sigma=result.sigma)
    record(process_seconds=time.perf_counter() - _BEGIN, facts=result.facts)
    if mode == "once":
        return
    begin = time.perf_counter()
    run()
    record(warm_seconds=time.perf_counter() - begin)
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with jax.profiler.trace(work / f"trace-{label}", profiler_options=options):
        begin = time.perf_counter()
        run()
        seconds = time.perf_counter() - begin
    record(**profile(work / f"trace-{label}", seconds))


if __name__ == "__main__":
    main()
