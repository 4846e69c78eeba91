"""Time and memory of the quick look, once compiled. Targets: 0.5 s at degree 120; 30 s and 4 GB for the sweep."""

import resource
import time

import jax
import numpy as np

from gracejax.design import Mission, quick_look, sweep
from gracejax.dynamics import Pair
from gracejax.sensors import Accelerometer, KBand

mission = Mission(Pair(462.4e3, np.radians(89), 220e3), 30 * 86400.0, KBand(), Accelerometer())
for formation in ("inline", "pendulum"):
    seconds = []
    for _ in range(4):
        begin = time.perf_counter()
        jax.block_until_ready(quick_look(mission.with_values({"formation": formation}), 120).geoid_error)
        seconds.append(time.perf_counter() - begin)
    print(f"Quick look at degree 120, {formation}: {np.median(seconds[1:]):.3f} s")

axes = {
    "altitude": np.linspace(350e3, 500e3, 10),
    "inclination": np.radians(np.linspace(85, 95, 10)),
    "separation": np.linspace(50e3, 300e3, 10),
}
sweep(mission, {name: values[:3] for name, values in axes.items()}, 60)
begin = time.perf_counter()
grid = sweep(mission, axes, 60)
print(f"{grid.status.size:,} designs at degree 60: {time.perf_counter() - begin:.1f} s")
print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
