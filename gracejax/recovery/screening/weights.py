"""The days whose variance factors show that an instrument was noisier than on the others."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs import grid
from gracejax.frames import iso_time
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.screening.findings import Finding

_NOISIER = 3.0  # in amplitude


def _factors(day: DayFit) -> Iterator[tuple[str, str, Float[np.ndarray, " factor"]]]:
    """The kind and the satellites of each instrument, and those of its variance factors that the data determine."""
    variance, redundancy = (
        part[: grid.SEGMENTS * (1 + len(day.satellites))].reshape(-1, grid.SEGMENTS)
        for part in (day.variance, day.redundancy)
    )
    owners = [("ranging", "-".join(day.satellites)), *(("orbit", name) for name in day.satellites)]
    for (kind, owner), factors, weight in zip(owners, variance, redundancy, strict=True):
        yield kind, owner, factors[weight > 5]
    for name, factor in day.accelerometer_variance.items():
        yield "accelerometer", name, np.array([factor])


def noisy_days(days: Sequence[DayFit]) -> list[Finding]:
    """A finding for each day on which an instrument is far noisier than stated, and than it usually is."""
    instruments: dict[tuple[str, str], dict[int, np.ndarray]] = {}
    for day in days:
        for kind, owner, factors in _factors(day):
            if len(factors):
                instruments.setdefault((kind, owner), {})[day.start] = factors
    findings = []
    for (kind, owner), by_day in instruments.items():
        usual = max(np.quantile(np.concatenate(list(by_day.values())), 0.5, method="lower"), 1)
        for start, factors in by_day.items():
            if (ratio := np.sqrt(factors.max() / usual)) > _NOISIER:
                cause = f"its residuals are up to {ratio:.3g} times the usual ones"
                findings.append(Finding(iso_time(start)[:10], f"{kind} {owner}", cause, "it is weighted down"))
    return findings
