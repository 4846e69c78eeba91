"""The checks of a day that look at its values, in the order in which its arc is made."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gracejax.arcs.gridded_day import GriddedSatellite
from gracejax.arcs.gridding import Valid
from gracejax.estimation.noise import StationaryNoise
from gracejax.recovery.screening import cross_checks, excess_noise, readings
from gracejax.recovery.screening.bias_jumps import Jump, bias_jumps
from gracejax.recovery.screening.findings import Findings
from gracejax.runtime.tracing import Traceable
from gracejax.sensors import Accelerometer, Observations

Satellites = Sequence[GriddedSatellite]
Rates = Float[Traceable, " epoch"]
AccelerometerFaults = tuple[Sequence[Sequence[Jump]], Float[np.ndarray, "satellite 3"]]


class Unscreened:
    """A day whose values are taken as sound, since traced ones cannot be looked at."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings

    def sound_readings(self, day: Observations) -> Observations:
        """The day without the readings that are faulty by themselves."""
        return day

    def sound_range_rates(self, day: Observations, pair: Satellites) -> Observations:
        """The day without the range rates that the orbits contradict."""
        return day

    def check_pointing(self, pair: Satellites, ranged: Valid) -> None:
        """Raise an error for a pair that ranges without facing each other."""

    def accelerometers(
        self, satellites: Satellites, is_inline: bool, stated: Accelerometer
    ) -> AccelerometerFaults:
        """The jumps of each one's bias, and its white noise (m/s^2/sqrt(Hz)) beyond the stated one."""
        return [()] * len(satellites), np.zeros((len(satellites), 3))

    def time_tag_offset(self, pair: Satellites, rates: Rates, ranged: Valid, instrument: str) -> float | None:
        """The seconds by which the tags of the range rates are off, if they are."""
        return None

    def range_rate_excess(
        self, rates: Rates, ranged: Valid, stated: StationaryNoise, instrument: str
    ) -> float:
        """The white noise (m/s/sqrt(Hz)) of the range rates beyond the stated one."""
        return 0.0


class Screened(Unscreened):
    """A day whose faults are looked for."""

    def sound_readings(self, day: Observations) -> Observations:
        return readings.screened(day, self.findings)

    def sound_range_rates(self, day: Observations, pair: Satellites) -> Observations:
        if not np.linalg.norm(pair[0].orbit[:, :3] - pair[1].orbit[:, :3], axis=1).min() > 1:
            raise self.findings.refusal(
                "orbits", "the two orbits coincide", "Give each satellite its own orbit."
            )
        return readings.without_wild_range_rates(day, pair, self.findings)

    def check_pointing(self, pair: Satellites, ranged: Valid) -> None:
        cross_checks.check_pointing(pair, ranged, self.findings)

    def accelerometers(
        self, satellites: Satellites, is_inline: bool, stated: Accelerometer
    ) -> AccelerometerFaults:
        if is_inline:
            cross_checks.check_accelerometers(satellites, self.findings)
        jumps = bias_jumps(satellites, is_inline, self.findings)
        if len(satellites) == 1:
            return jumps, np.zeros((1, 3))
        return jumps, excess_noise.accelerometer_excess(satellites, np.asarray(stated.level), self.findings)

    def time_tag_offset(self, pair: Satellites, rates: Rates, ranged: Valid, instrument: str) -> float | None:
        return cross_checks.time_tag_offset(pair, rates, ranged, instrument, self.findings)

    def range_rate_excess(
        self, rates: Rates, ranged: Valid, stated: StationaryNoise, instrument: str
    ) -> float:
        return excess_noise.range_rate_excess(rates, ranged, stated, instrument, self.findings)
