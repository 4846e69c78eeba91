"""The fit of one satellite's positions by gravity and by further forces, with errors that are correlated in time."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs import Adjustment, Arc, Measurement, Satellite
from gracejax.arcs.adjustment import adjust_streamed
from gracejax.arcs.epochs import on_grid
from gracejax.calibration.flight import Flight
from gracejax.errors import InputError
from gracejax.estimation import GaussMarkovNoise, Status, VarianceGroup
from gracejax.forces import Force
from gracejax.frames import iso_time
from gracejax.sensors import PositionSensor
from gracejax.settings.adjustment import AdjustmentOptions
from gracejax.signal.grid import DAILY

_SIGMA = 0.02  # m; this and the correlation time are where the estimates of the positions' noise start
_CORRELATION_TIME = 60.0  # s
_LEAST_SIGMA = 0.01  # m
_OUTLIER = 6.0  # robust sigmas
_ITERATIONS = 20


def prior_group(name: str, least: float, start: float = 1.0) -> VarianceGroup:
    """A variance group for priors whose redundancy may be only two or three.

    One is added to that redundancy, which draws the factor to its floor `least` unless the data say otherwise.
    """
    return VarianceGroup(name, least, start=start, reluctance=1.0)


@dataclass(frozen=True)
class FlightNoise:
    """First-order Gauss-Markov errors of each coordinate, and the variance factors of some groups of priors."""

    sigma: float
    correlation_time: float
    factors: tuple[float, ...]


@dataclass(frozen=True)
class FlightFit:
    """The result of `fit_flight`."""

    name: str
    adjustment: Adjustment
    stated_correlation: float
    """The correlation time (s) that the fit started from."""
    stated_sigma: float
    """The sigma (m) that it started from."""

    def joint(
        self, *names: str
    ) -> tuple[Float[np.ndarray, " parameter"], Float[np.ndarray, "parameter _column"]]:
        """The values of these unknowns of the satellite side by side, and a square root of their covariance."""
        parts = [self.adjustment.arcs[0][name] for name in names]
        return np.concatenate([part.value.ravel() for part in parts]), np.concatenate(
            [np.asarray(part.root) for part in parts]
        )

    @property
    def residual(self) -> Float[np.ndarray, "position 3"]:
        """The residuals of the positions that are no outliers, in m along the inertial axes."""
        fit, key = self.adjustment.arcs[0], f"position:{self.name}"
        return np.asarray(fit.residuals[key][fit.weights[key] > 0.5])

    @property
    def residual_rms(self) -> Float[np.ndarray, "3"]:
        return np.sqrt(np.mean(self.residual**2, axis=0))

    def noise(self, *groups: str) -> FlightNoise:
        """The estimated noise of the positions, with the variance factors of the named groups of priors."""
        fit, (estimated,) = self.adjustment.arcs[0], self.adjustment.arcs[0].state.estimated_noise
        return FlightNoise(
            self.stated_sigma * float(np.sqrt(fit.variance[f"position:{self.name}"][0])),
            float(estimated.correlation_time)
            if isinstance(estimated, GaussMarkovNoise)
            else self.stated_correlation,
            tuple(float(fit.variance[group][0]) for group in groups),
        )


def fit_flight(
    flight: Flight,
    usable: Bool[np.ndarray, " epoch"],
    forces: Sequence[Force],
    *,
    correlation_time: float | None = None,
    iterations: int = _ITERATIONS,
) -> FlightFit:
    """Fit the positions at the epochs `usable`. Their correlation time comes from the residuals unless given."""
    stated = _CORRELATION_TIME if correlation_time is None else correlation_time
    sigma, least = max(_SIGMA, flight.coarse_sigma), max(_LEAST_SIGMA, flight.coarse_sigma)
    noise = GaussMarkovNoise(sigma, stated, estimated=correlation_time is None)
    sensor = PositionSensor(flight.name, noise, variance=VarianceGroup("position", (least / sigma) ** 2))
    satellite = Satellite(flight.name, flight.orbit, forces)
    arc = Arc(flight.start, [satellite], environment=flight.environment, active=flight.spanned)

    kept = usable[flight.epochs] & (flight.epochs < DAILY.steps)
    epochs = on_grid(DAILY.time[flight.epochs[kept]], arc.grid)
    assert epochs is not None
    places, count = epochs.places, epochs.length
    weight, whitening = np.bincount(places, minlength=count), None
    if flight.whitening is not None:
        whitening = np.zeros((count, 3, 3))
        whitening[places] = flight.whitening[kept]
    positions = Measurement(sensor, flight.orbit[: -1 : DAILY.steps // count, :3], weight, whitening)

    options = AdjustmentOptions(iterations=iterations, outlier_threshold=_OUTLIER)
    measured = dataclasses.replace(arc, measurements=(positions,))
    adjustment = adjust_streamed(lambda _: measured, 1, flight.forces, options)
    if adjustment.status == Status.DIVERGED or (iterations > 1 and not adjustment.arcs[0].state.moved < 1):
        raise InputError(
            f"{iso_time(flight.start)[:10]}: the fit of the orbit of {flight.name} does not converge. Check its "
            "frame and the reference field, and leave out any maneuver with --start or --end."
        )
    return FlightFit(flight.name, adjustment, stated, sigma)
