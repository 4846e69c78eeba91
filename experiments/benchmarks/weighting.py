"""Seconds and memory to weight 10 Hz readings. Targets: a day in 5 s and 2 GB, ten days in ten times that."""

import resource
import time

import numpy as np

from gracejax.data.constants import DAY
from gracejax.signal import TimeSeries
from gracejax.thermosphere import weight_readings


def readings(days: int, seed: int) -> TimeSeries:
    """With true time tags, spikes and a gap."""
    random, offset = np.random.default_rng(seed), np.arange(0, days * DAY, 0.09997)
    values = 3e-10 * random.normal(size=(len(offset), 3))
    values[::997] += 1e-6
    return TimeSeries(0, offset, values)[np.abs(offset - 40000) > 100]


def seconds(series: TimeSeries) -> float:
    begin = time.perf_counter()
    weight_readings(series)
    return time.perf_counter() - begin


def main() -> None:
    print(f"a day, cold: {seconds(readings(1, 0)):.2f} s")
    one = np.median([seconds(readings(1, 0)) for _ in range(3)])
    print(f"a day, compiled: {one:.2f} s")
    ten = sum(seconds(readings(1, seed)) for seed in range(10))
    print(f"ten days, one by one as the command takes them: {ten:.2f} s, {ten / one:.1f} times a day")
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    whole = seconds(readings(10, 0))
    print(f"ten days in one call: {whole:.2f} s, {whole / one:.1f} times a day")


if __name__ == "__main__":
    main()
