"""What makes up the range error of a day: each source alone through the chain, against its closed form.

    python experiments/preprocessing/range_budget.py [DRAWS]

The closed form is the integral of the source's spectrum, times the filter's gain squared, times the
1 - sinc^2(f T) that taking out the mean of T seconds leaves.
"""

import sys

import equinox as eqx
import jax
import numpy as np

from gracejax.data.constants import DAY, SPEED_OF_LIGHT
from gracejax.preprocessing.clocks import SMOOTHING, Clock
from gracejax.preprocessing.k_band_chain import CarrierPhases, dual_one_way_range, filtered_range
from gracejax.preprocessing.resampling import STEP, TIME
from gracejax.sensors import MicrowaveLink
from gracejax.sensors.microwave import OSCILLATORS, RATE
from gracejax.signal import TimeSeries
from gracejax.signal.crn import crn_taps, with_quadratic_fit
from gracejax.signal.kaiser import gain

SEPARATION, TICKS, TAPS = 220e3, np.arange(DAY * RATE) / RATE, with_quadratic_fit(crn_taps())
LEVELS = {"system noise": "system_noise", "oscillators": "oscillator_noise", "clocks": "time_tag_error"}
FREQUENCY, BANDS = np.geomspace(1e-8, 0.3, 6000), [0, 1e-4, 1e-3, 1]
measure = eqx.filter_jit(MicrowaveLink.measure)


def alone(source: str) -> MicrowaveLink:
    typical = MicrowaveLink()
    return MicrowaveLink(
        **{name: np.array(getattr(typical, name) * (name == LEVELS[source])) for name in LEVELS.values()}
    )


def expected(link: MicrowaveLink, duration: float, followed: bool) -> np.ndarray:
    """The variance in each band. `followed` says that the carrier frequency comes from the clocks."""
    f = FREQUENCY
    slow = followed * np.exp(-2 * (np.pi * f * SMOOTHING) ** 2)
    clock = link.time_tag_error**2 * 7200 / (1 + (3600 * np.pi * f) ** 2)
    beat = SPEED_OF_LIGHT * np.ptp(OSCILLATORS) / OSCILLATORS.sum()  # metres for each second of a tag's error
    power = (
        np.square(link.system_range_asd())
        + np.square(link.oscillator_range_asd(f, SEPARATION) * (1 - slow))
        + 2 * clock * (beat**2 + (np.pi * f * SEPARATION * slow) ** 2)
    )
    kept = power * np.square(gain(TAPS[0], 1 / RATE, f)) * (1 - np.sinc(f * duration) ** 2)
    return np.histogram(f, BANDS, weights=kept * np.gradient(f))[0]


def drawn(link: MicrowaveLink, seed: int) -> list[float]:
    """The variance of one day, with a constant carrier frequency and with that of the clocks."""
    paths = np.full((2, len(TICKS)), SEPARATION)
    phases, offsets = jax.device_get(measure(link, paths, 0 * TICKS, 0 * paths, jax.random.key(seed)))
    clocks = [Clock(TimeSeries(0, TICKS, offset)[::100]) for offset in offsets]
    pair = [
        CarrierPhases(TimeSeries(0, TICKS, each), clock) for each, clock in zip(phases, clocks, strict=True)
    ]
    series = filtered_range(dual_one_way_range(*pair), TAPS)[0]
    wander = np.mean([clock.wander(TIME) for clock in clocks], axis=0)[
        np.round(series.offset / STEP).astype(int)
    ]
    return [series.values[:, 0].var(), (series.values[:, 0] - SEPARATION * wander).var()]


def main(draws: int = 4) -> None:
    print("RMS in um; the bands end at 0.1 mHz, at 1 mHz and at the filter")
    for source in LEVELS:
        link = alone(source)
        found = 1e12 * np.array(
            [drawn(link, seed) for seed in range(1 if source == "system noise" else draws)]
        )
        for followed, name in enumerate(("constant", "clock")):
            day, short = (1e12 * expected(link, duration, bool(followed)) for duration in (DAY, 4000))
            print(
                f"{source:13} {name:9} closed form: 4000 s {short.sum() ** 0.5:.3f}, a day {day.sum() ** 0.5:.3f} "
                f"in bands {np.round(day**0.5, 3)}; chain {found[:, followed].mean() ** 0.5:.3f} "
                f"from days of {np.round(found[:, followed] ** 0.5, 3)}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
