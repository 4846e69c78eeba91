"""The fit of one satellite's positions by gravity, a known acceleration and accelerations to estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.calibration.flight import Flight
from gracejax.calibration.position_fit import (
    NoiseModel,
    PositionFit,
    Positions,
    Priors,
    fit_positions_robustly,
)
from gracejax.dynamics.transition import Transition
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.recovery import grid
from gracejax.recovery.arc import SatelliteArc
from gracejax.recovery.linearization import linearize

STATE = 6  # the initial state's corrections come before all other parameters
_STILL = 0.5  # m: the equations are linear over that, to 1e-11 m/s^2
_LINEARIZATIONS = 6
_FARTHEST = 2e5  # m


class Term(NamedTuple):
    """An inertial `direction` times a series in a `basis`, with the prior of its coefficients."""

    direction: Float[np.ndarray, "epoch 3"]
    basis: Float[np.ndarray, "epoch function"]
    sigma: Float[ArrayLike, "..."] = np.inf
    mean: Float[ArrayLike, "..."] = 0.0
    group: int = 0


def priors_of(terms: Sequence[Term]) -> Priors:
    """Of a free initial state, and then of each term."""
    mean, sigma, group = (
        np.concatenate(
            [np.full(STATE, free), *(np.broadcast_to(getattr(t, key), t.basis.shape[1]) for t in terms)]
        )
        for key, free in (("mean", 0.0), ("sigma", np.inf), ("group", 0))
    )
    return Priors(mean, sigma, group)


@jax.jit
def _response(transition: Transition, initial: Array, acceleration: Array) -> Float[Array, "epoch 6"]:
    return transition.response(initial, acceleration, grid.STEP)


class FlightFit:
    """Fits the positions at the epochs `usable`. It keeps its orbit and noise model from one fit to the next."""

    def __init__(
        self,
        flight: Flight,
        usable: Bool[np.ndarray, " epoch"],
        noise: NoiseModel,
        least: NoiseModel,
        correlation_time: float | None = None,
    ) -> None:
        self._flight, self._noise, self._least, self._correlation_time = (
            flight,
            noise,
            least,
            correlation_time,
        )
        kept = usable[flight.epochs]
        self._epochs = flight.epochs[kept]
        whitening = None if flight.whitening is None else flight.whitening[kept]
        self._positions = Positions(grid.TIME[self._epochs], np.ones(len(self._epochs), bool), whitening)
        self._linearize(flight.orbit)

    def _linearize(self, orbit: Float[np.ndarray, "epoch 6"]) -> None:
        flight = self._flight
        linear = linearize(flight.forces, SatelliteArc(orbit, (), ()), flight.environment, flight.spanned)
        self._orbit, self._free = orbit, orbit + np.asarray(linear.correction)
        self._transition = jax.device_put(jax.device_get(linear.transition)[grid.INSIDE])

    def _moved(self, initial: Float[np.ndarray, "6"], acceleration: np.ndarray) -> np.ndarray:
        return np.asarray(_response(self._transition, initial, acceleration * self._spanned))

    @property
    def _spanned(self) -> Bool[np.ndarray, "epoch 1"]:
        return self._flight.spanned[:, None]

    def responses(self, terms: Sequence[Term]) -> Float[np.ndarray, "position 3 function"]:
        """How the positions move by each function of each term."""
        columns = [
            self._moved(np.zeros(STATE), term.direction * function[:, None])[self._epochs, :3]
            for term in terms
            for function in term.basis.T
        ]
        return np.stack(columns, axis=-1)

    def __call__(self, terms: Sequence[Term], known: Float[np.ndarray, "epoch 3"]) -> PositionFit:
        """Gauss-Newton from the observed orbit, with the inertial acceleration `known` beside the terms."""
        flight, priors = self._flight, priors_of(terms)
        for _ in range(_LINEARIZATIONS):
            state = np.asarray(self._transition.forward)[self._epochs, :3]
            expected = self._free + self._moved(np.zeros(STATE), known)
            fit = fit_positions_robustly(
                np.concatenate([state, self.responses(terms)], axis=2),
                (flight.orbit - expected)[self._epochs, :3],
                self._positions,
                priors,
                self._noise,
                self._least,
                self._correlation_time,
            )
            self._positions, self._noise = fit.positions, fit.noise
            parts = np.split(fit.values[STATE:], np.cumsum([term.basis.shape[1] for term in terms])[:-1])
            added = sum(t.direction * (t.basis @ part)[:, None] for t, part in zip(terms, parts, strict=True))
            orbit = np.where(self._spanned, expected + self._moved(fit.values[:STATE], added), self._orbit)
            moved = np.abs(orbit - self._orbit)[:, :3].max()
            if moved < _STILL:
                return fit
            if not moved < _FARTHEST:
                break
            self._linearize(orbit)
        raise InputError(
            f"{iso_time(flight.start)[:10]}: the fit of the orbit of {flight.name} does not converge. Check its "
            "frame and the reference field, and leave out any maneuver with --start or --end."
        )
