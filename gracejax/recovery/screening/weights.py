"""The days whose fit shows that an instrument was worse than on the others."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs.step import VarianceFactors
from gracejax.arcs.streamed.reading import ArcHeader, Key
from gracejax.frames import iso_time
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.noise import ACCELEROMETER
from gracejax.recovery.screening.findings import LEFT_OUT, Finding
from gracejax.signal.grid import DAILY

_NOISIER, _CONTRADICTORY = 3.0, 5.0  # in amplitude


def _usual(factors: Float[np.ndarray, " factor"]) -> float:
    """The factor of a good day. Of two days, that is the better one; no day is blamed for having the stated noise."""
    return max(float(np.quantile(factors, 0.5, method="lower")), 1.0)


def contradictory_days(arcs: Sequence[tuple[ArcHeader, VarianceFactors]]) -> dict[Key, Finding]:
    """The arcs whose orbits need far larger forces than their accelerometers read, unlike those of other days.

    If that is noise, such a day would have under a twenty-fifth of the weight of another. If its instruments contradict
    each other, no weight keeps it from pulling the field.
    """
    by_satellites: dict[tuple[str, ...], list[tuple[ArcHeader, np.ndarray]]] = {}
    for arc, found in arcs:
        factors = np.asarray(found.variance)[np.array(found.groups) == ACCELEROMETER.name]
        if len(factors) == len(arc.satellites):
            by_satellites.setdefault(arc.satellites, []).append((arc, factors))
    findings = {}
    for satellites, days in by_satellites.items():
        usual = _usual(np.array([factors.max() for _, factors in days]))
        for arc, factors in days:
            if (ratio := np.sqrt(factors.max() / usual)) > _CONTRADICTORY:
                worse = [
                    name for name, own in zip(satellites, factors, strict=True) if own > usual * _NOISIER**2
                ]
                cause = (
                    f"the readings miss the forces on the orbits by {ratio:.3g} times the usual, as with noise, or "
                    "with a fault in the ranging or the orbits"
                )
                findings[arc.key] = Finding(
                    iso_time(arc.start)[:10], f"accelerometer {' and '.join(worse)}", cause, LEFT_OUT
                )
    return findings


def _factors(day: DayFit) -> Iterator[tuple[str, Float[np.ndarray, " factor"]]]:
    """Each instrument, and those of its variance factors that the data determine."""
    variance, redundancy = (
        part[: DAILY.segments * (1 + len(day.satellites))].reshape(-1, DAILY.segments)
        for part in (day.variance, day.redundancy)
    )
    instruments = [_ranging(day), *(f"orbit {name}" for name in day.satellites)]
    for instrument, factors, evidence in zip(instruments, variance, redundancy, strict=True):
        yield instrument, factors[evidence > 5]
    for name, factor in day.accelerometer_variance.items():
        yield f"accelerometer {name}", np.array([factor])


def _ranging(day: DayFit) -> str:
    return f"ranging {'-'.join(day.satellites)}"


def noisy_days(days: Sequence[DayFit]) -> list[Finding]:
    """A finding for each day on which an instrument is far noisier than stated, and than it usually is."""
    findings = []
    instruments: dict[str, dict[str, np.ndarray]] = {}
    for day in days:
        date = iso_time(day.start)[:10]
        for instrument, factors in _factors(day):
            if len(factors):
                instruments.setdefault(instrument, {})[date] = factors
        if day.has_own_spectrum:
            cause = "its residuals have another spectrum than on the other days"
            findings.append(Finding(date, _ranging(day), cause, "it is weighted by its own"))
    for instrument, by_date in instruments.items():
        usual = _usual(np.concatenate(list(by_date.values())))
        for date, factors in by_date.items():
            if (ratio := np.sqrt(factors.max() / usual)) > _NOISIER:
                cause = f"its residuals are up to {ratio:.3g} times the usual ones"
                findings.append(Finding(date, instrument, cause, "it is weighted down"))
    return findings
