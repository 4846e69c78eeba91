"""Pre-processing of a day: resample, screen, fuse the attitude, and recompute the antenna offset correction."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gracejax.errors import InputError
from gracejax.frames import EarthRotation, environment_at, iso_time
from gracejax.preprocessing import fusion, resampling, screening
from gracejax.preprocessing.pointing import beta_prime, pointing_angles
from gracejax.preprocessing.range_corrections import antenna_correction_on_grid
from gracejax.preprocessing.resampling import STEP, TIME, Gridded, Mask
from gracejax.preprocessing.screening import Rule
from gracejax.preprocessing.spacecraft import offset_readings, straightened
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.settings.preprocess import PreprocessingOptions
from gracejax.signal import TimeSeries
from gracejax.signal.series import runs, widened

Pair = tuple[TimeSeries | None, TimeSeries | None]
_pointing_angles, _beta_prime = jax.jit(pointing_angles), jax.jit(beta_prime)


@dataclass(frozen=True)
class Auxiliary:
    """What pre-processing can use besides a day's observations. Times count in seconds from the same midnight.

    A pair of values has one for each satellite, in the order of the observations.
    """

    antenna_correction: TimeSeries | None = None
    """The antenna correction of KBR1B, which the range rate holds: in range (m), rate and acceleration."""
    phase_centers: Float[np.ndarray, "2 3"] | None = None
    """The phase center of each K-band antenna, in m in its satellite's SRF."""
    angular_accelerations: Pair = (None, None)
    """Each accelerometer's angular readings, in rad/s^2 in the SRF."""
    modeled_accelerations: Pair = (None, None)
    """Each satellite's modeled surface forces, in m/s^2 in the SRF."""
    firings: tuple[Float[np.ndarray, "_firing 2"] | None, ...] = (None, None)
    """When each thruster firing of each satellite begins and ends."""
    maneuvers: Float[np.ndarray, "maneuver 2"] | None = None
    """When each maneuver of either satellite begins and ends."""
    misalignments: tuple[Float[np.ndarray, "3"] | None, ...] = (None, None)
    """The small turn by which each satellite's attitude is off, in rad about the SRF's axes. It is taken out."""
    proof_mass_offsets: tuple[Float[np.ndarray, "3"] | None, ...] = (None, None)
    """Where each proof mass lies from the center of mass, in m in the SRF. What it senses for that is taken out."""


class Removal(NamedTuple):
    """What a rule did to a satellite, or to the pair; `epochs` is None if its input is missing."""

    rule: Rule
    satellites: str
    epochs: int | None


class YawTurn(NamedTuple):
    satellite: str
    begin: float
    end: float
    angle: float


@dataclass
class Preprocessed:
    """The result of `preprocess_day`: the cleaned day on the 5 s grid, and the account of what was done to it."""

    observations: Observations
    """The cleaned measurements, ready for a recovery."""
    beta_prime: float
    """The Sun's angle above the plane of the orbit at noon, in radians."""
    ranging_removed: Mask = field(default_factory=lambda: np.zeros(len(TIME), bool))
    pointing: dict[str, Gridded] = field(default_factory=dict)
    """Roll, pitch and yaw (rad) of each satellite that has an attitude."""
    angular_accelerations: dict[str, Gridded] = field(default_factory=dict)
    attitude_observed: dict[str, Mask] = field(default_factory=dict)
    antenna_correction: Gridded | None = None
    """The recomputed antenna correction (m), with its rate and acceleration."""
    antenna_difference: Gridded | None = None
    """The recomputed correction less that of KBR1B. It is valid where both attitudes are observed."""
    fusion_sigmas: dict[str, Float[np.ndarray, "2"]] = field(default_factory=dict)
    """Each satellite's median noise in the fusion: of an angle (rad), and of the acceleration about y (rad/s^2)."""
    attitude_covariance: dict[str, Float[np.ndarray, "epoch 3 3"]] = field(default_factory=dict)
    """That of each attitude which is fused by least squares, in rad^2 about the SRF's axes."""
    yaw_turns: list[YawTurn] = field(default_factory=list)
    removals: list[Removal] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """A sentence for each step that was skipped because its input was missing."""


def preprocess_day(
    observations: Observations,
    auxiliary: Auxiliary | None = None,
    options: PreprocessingOptions | None = None,
    rotation: EarthRotation | None = None,
) -> Preprocessed:
    """Resample and screen a day of a pair, fuse its attitudes, and recompute its antenna correction (Klinger 2018).

    A step whose input is missing is skipped, and the result's `skipped` says so.
    """
    day = _Day(observations, auxiliary or Auxiliary(), options or PreprocessingOptions(), rotation)
    satellites = [day.satellite(index) for index in range(2)]
    range_rate = day.ranging()
    day.result.observations = dataclasses.replace(
        observations, satellites=(satellites[0], satellites[1]), range_rate=range_rate
    )
    return day.result


def outside(series: TimeSeries, removed: Mask) -> Mask:
    """Which samples of a series lie outside the removed epochs of the grid."""
    return ~removed[np.clip(np.round(series.offset / STEP).astype(int), 0, len(TIME) - 1)]


class _Day:
    def __init__(
        self,
        given: Observations,
        auxiliary: Auxiliary,
        options: PreprocessingOptions,
        rotation: EarthRotation | None,
    ) -> None:
        self.given, self.auxiliary, self.options = given, auxiliary, options
        self.pair = " and ".join(satellite.name for satellite in given.satellites)
        environment = environment_at(given.start, TIME, rotation)
        self.orbits = [resampling.orbit_on_grid(satellite, environment) for satellite in given.satellites]
        both = np.flatnonzero(self.orbits[0].valid & self.orbits[1].valid)
        if (
            not both.size
            or np.linalg.norm((self.orbits[0].values - self.orbits[1].values)[both, :3], axis=1).min() < 1
        ):
            raise InputError(
                f"{iso_time(given.start)[:10]}: the orbits of {self.pair} coincide or share no epoch. Give each "
                "satellite its own orbit for that day."
            )
        noon = both[np.abs(both - len(TIME) // 2).argmin()]
        self.result = Preprocessed(
            given, float(_beta_prime(self.orbits[0].values[noon], environment.bodies["sun"][noon]))
        )
        self.attitudes: list[tuple[Gridded, Mask]] = []
        rates = given.range_rate
        self.ranged = np.zeros(len(TIME), bool) if rates is None else rates.interpolate(TIME, 2)[1]
        windows = None
        if auxiliary.maneuvers is not None:
            windows = Gridded(screening.during(auxiliary.maneuvers).astype(float), np.ones(len(TIME), bool))
        self.maneuvering = self._screen(screening.MANEUVER, self.pair, windows, np.ones(len(TIME), bool))
        self.result.ranging_removed |= self.maneuvering

    def _screen(self, rule: Rule, satellites: str, quantity: Gridded | None, present: Mask) -> Mask:
        """Apply a rule, and note how many of the `present` epochs it takes."""
        if not self.options.screening:
            return np.zeros(len(TIME), bool)
        removed = np.zeros(len(TIME), bool) if quantity is None else screening.rejected(rule, quantity)
        epochs = None if quantity is None else int(np.sum(removed & present))
        self.result.removals.append(Removal(rule, satellites, epochs))
        return removed

    def satellite(self, index: int) -> SatelliteData:
        data, start = self.given.satellites[index], self.given.start
        linear, angular = self._accelerometer(index)
        attitude = self._attitude(index, angular)
        if linear and (offset := self.auxiliary.proof_mass_offsets[index]) is not None:
            if attitude:
                scale = np.asarray(nominal_scale(data.published_name))
                sensed = offset_readings(offset, self.orbits[index], attitude, scale)
                linear = Gridded(linear.values - sensed, linear.valid)
            else:
                self.result.skipped.append(
                    f"The offset of the proof mass of {data.name}: there is no attitude (SCA1B)."
                )
        return dataclasses.replace(
            data, acceleration=linear and linear.series(start), attitude=attitude and attitude.series(start)
        )

    def _accelerometer(self, index: int) -> tuple[Gridded | None, Gridded | None]:
        """Linear and angular accelerations, screened."""
        data, auxiliary = self.given.satellites[index], self.auxiliary
        linear, modeled = (
            resampling.linear_acceleration_on_grid(series) if series else None
            for series in (data.acceleration, auxiliary.modeled_accelerations[index])
        )
        series = auxiliary.angular_accelerations[index]
        angular = resampling.angular_acceleration_on_grid(series) if series else None
        misfit = None
        if linear and modeled:
            firings = auxiliary.firings[index]
            firing = widened(screening.during(np.zeros((0, 2)) if firings is None else firings), 2)
            misfit = screening.calibrated_less_modeled(
                linear, modeled, np.asarray(nominal_scale(data.published_name)), firing
            )
        quantities = {
            screening.ANGULAR: angular and Gridded(angular.values[:, 1:], angular.valid),
            screening.ANGULAR_SPREAD: angular and screening.less_median(angular),
            screening.LINEAR_SPREAD: linear and screening.less_median(linear),
            screening.MODEL: misfit,
        }
        removed, present = self.maneuvering.copy(), linear.valid if linear else np.zeros(len(TIME), bool)
        for rule, quantity in quantities.items():
            removed |= self._screen(rule, data.name, quantity, present)
        if angular:
            angular = self.result.angular_accelerations[data.name] = Gridded(
                angular.values, angular.valid & ~removed
            )
        return linear and Gridded(linear.values, linear.valid & ~removed), angular

    def _attitude(self, index: int, angular: Gridded | None) -> Gridded | None:
        """The attitude on the grid, fused if that is possible. Its pointing angles also screen the ranging."""
        data, result = self.given.satellites[index], self.result
        orbit, other = self.orbits[index], self.orbits[1 - index]
        found = resampling.attitude_on_grid(data.attitude, orbit, other) if data.attitude else None
        if found is None or not found[1].any():
            result.skipped.append(f"Fusion and pointing angles of {data.name}: there is no attitude (SCA1B).")
            self._screen(screening.YAW, data.name, None, self.ranged)
            return None
        (values, valid), observed = found
        result.attitude_observed[data.name] = observed
        if (turn := self.auxiliary.misalignments[index]) is not None:
            values = straightened(values, turn)
        if angular and angular.valid.any():
            values = self._fused(data.name, values, angular.values, np.c_[observed, angular.valid])
        elif self.options.fusion != "none":
            result.skipped.append(f"Fusion of {data.name}: there are no angular accelerations (ACC1B).")
        self.attitudes.append((Gridded(values, valid), observed))
        centers = self.auxiliary.phase_centers
        center = np.array([1.0, 0, 0]) if centers is None else centers[index]
        angles = np.asarray(_pointing_angles(orbit.values[:, :3], other.values[:, :3], values, center))
        result.pointing[data.name] = Gridded(angles, valid)
        yaw = np.where(valid, angles[:, 2], 0)
        for first, end in runs(np.abs(yaw) >= screening.YAW.threshold):
            peak = yaw[first + np.abs(yaw[first:end]).argmax()]
            result.yaw_turns.append(YawTurn(data.name, TIME[first], TIME[end - 1], float(peak)))
        result.ranging_removed |= self._screen(screening.YAW, data.name, Gridded(yaw, valid), self.ranged)
        return Gridded(values, valid)

    def _fused(
        self, name: str, attitude: np.ndarray, angular: np.ndarray, observed: np.ndarray
    ) -> np.ndarray:
        if self.options.fusion == "none":
            return attitude
        if self.options.fusion == "complementary":
            return np.asarray(
                fusion.complementary_filter(attitude, angular, observed, STEP, self.options.crossover)
            )
        fused = jax.device_get(fusion.fuse(attitude, angular, observed))
        if (estimated := (fused.redundancy > 5).all(axis=1)).any():
            stated = np.array([fusion.STAR_SIGMA, fusion.ACCELERATION_SIGMA[1]])
            self.result.fusion_sigmas[name] = stated * np.sqrt(np.median(fused.variance[estimated], axis=0))
        self.result.attitude_covariance[name] = fused.covariance
        return fused.attitude

    def _antenna_change(self) -> Gridded | None:
        """The recomputed correction less KBR1B's."""
        centers, stated = self.auxiliary.phase_centers, self.auxiliary.antenna_correction
        if centers is None or stated is None or len(self.attitudes) < 2:
            lacking = (
                "there is no KBR1B"
                if stated is None
                else "give --phase-centers, VKB1B or --events"
                if centers is None
                else "it needs the attitudes of both satellites"
            )
            self.result.skipped.append(f"Antenna offset correction: {lacking}.")
            return None
        (first, seen), (second, also_seen) = self.attitudes
        ours = antenna_correction_on_grid(self.orbits, (first, second), centers)
        theirs = Gridded(*stated.interpolate(TIME, 2))
        change = Gridded(ours.values - theirs.values, ours.valid & theirs.valid)
        self.result.antenna_correction = ours
        self.result.antenna_difference = Gridded(change.values, change.valid & seen & also_seen)
        return change

    def ranging(self) -> TimeSeries | None:
        """The range rate with the new antenna correction, less what the rules remove."""
        change, rates = self._antenna_change(), self.given.range_rate
        # Other phase centers change the correction by a constant, which the range's bias takes up.
        distance = change and screening.less_median(Gridded(change.values[:, 0], change.valid))
        rate = change and Gridded(change.values[:, 1], change.valid)
        for rule, quantity in ((screening.ANTENNA, distance), (screening.ANTENNA_RATE, rate)):
            self.result.ranging_removed |= self._screen(rule, self.pair, quantity, self.ranged)
        if rates is None:
            return None
        if change and (known := change.series(rates.start)):
            rates = TimeSeries(
                rates.start, rates.offset, rates.values + known.interpolate(rates.offset, 2)[0][:, 1]
            )
        return rates[outside(rates, self.result.ranging_removed)] or None
