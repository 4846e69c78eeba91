"""The fit of one satellite's positions by gravity, a known acceleration and accelerations to estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy import sparse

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
from gracejax.signal import stencils

STATE = 6  # the initial state's corrections come before all other parameters
_STILL = 0.2  # m RMS: the equations are linear over that, to 3e-11 m/s^2
_SAME_RESPONSES = 100.0  # m RMS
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


def _integrals(epochs: Int[np.ndarray, " position"]) -> sparse.csr_array:
    """The quadrature of `Transition.response` from each of these epochs to the next, for many columns at once."""
    same, taps = sparse.eye_array(len(grid.TIME), format="csr"), len(stencils.INTEGRAL)
    before, after = (
        sparse.csr_array(stencils.EXTRAPOLATION),
        sparse.csr_array(stencils.EXTRAPOLATION[::-1, ::-1]),
    )
    padded = sparse.vstack([before @ same[:taps], same, after @ same[-taps:]], format="csr")
    steps = np.arange(epochs[-1])
    owner = np.searchsorted(epochs, steps, "right")
    sums = sparse.csr_array(
        (np.full(len(steps), float(grid.STEP)), (owner, steps)), (len(epochs), grid.STEPS)
    )
    return sums @ sum(weight * padded[k : k + grid.STEPS] for k, weight in enumerate(stencils.INTEGRAL))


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
        self._spanned, self._integral = flight.spanned, _integrals(self._epochs)
        self._responses: dict[int, tuple[Term, np.ndarray]] = {}
        self._linearize(flight.orbit)

    def _linearize(self, orbit: Float[np.ndarray, "epoch 6"]) -> None:
        flight = self._flight
        linear = linearize(flight.forces, SatelliteArc(orbit, (), ()), flight.environment, self._spanned)
        self._orbit, self._free = orbit, orbit + np.asarray(linear.correction)
        self._transition = jax.device_put(jax.device_get(linear.transition)[grid.INSIDE])

    def _moved(self, initial: Float[np.ndarray, "6"], acceleration: np.ndarray) -> np.ndarray:
        return np.asarray(_response(self._transition, initial, acceleration * self._spanned[:, None]))

    def responses(self, terms: Sequence[Term]) -> Float[np.ndarray, "position 3 function"]:
        """How the positions move by each function of each term. Those of the last call's terms are kept."""

        def columns(term: Term) -> Float[np.ndarray, "position 3 function"]:
            push = term.direction * self._spanned[:, None]
            pulled_back = np.einsum("eij,ej->ie", np.asarray(self._transition.backward)[..., 3:], push)
            parts = np.stack(
                [self._integral.multiply(row).tocsr() @ term.basis for row in pulled_back], axis=1
            )
            return np.asarray(self._transition.forward)[self._epochs, :3] @ np.cumsum(parts, axis=0)

        self._responses = {id(term): self._responses.get(id(term)) or (term, columns(term)) for term in terms}
        return np.concatenate([self._responses[id(term)][1] for term in terms], axis=2)

    def __call__(self, terms: Sequence[Term], known: Float[np.ndarray, "epoch 3"]) -> PositionFit:
        """Gauss-Newton from the observed orbit, with the inertial acceleration `known` beside the terms."""
        flight, priors = self._flight, priors_of(terms)
        values, acceleration = np.zeros(len(priors.mean) - STATE), known
        for _ in range(_LINEARIZATIONS):
            state, responses = np.asarray(self._transition.forward)[self._epochs, :3], self.responses(terms)
            expected = self._free + self._moved(np.zeros(STATE), acceleration)
            fit = fit_positions_robustly(
                np.concatenate([state, responses], axis=2),
                (flight.orbit - expected)[self._epochs, :3] + responses @ values,
                self._positions,
                priors,
                self._noise,
                self._least,
                self._correlation_time,
            )
            self._positions, self._noise, values = fit.positions, fit.noise, fit.values[STATE:]
            parts = np.split(values, np.cumsum([term.basis.shape[1] for term in terms])[:-1])
            acceleration = known + sum(
                t.direction * (t.basis @ part)[:, None] for t, part in zip(terms, parts, strict=True)
            )
            orbit = self._free + self._moved(fit.values[:STATE], acceleration)
            moved = np.sqrt(np.mean((orbit - self._orbit)[self._spanned, :3] ** 2))
            if moved < _STILL:
                return fit
            if not moved < _FARTHEST:
                break
            if moved > _SAME_RESPONSES:
                self._responses = {}
            self._linearize(np.where(self._spanned[:, None], orbit, self._orbit))
        raise InputError(
            f"{iso_time(flight.start)[:10]}: the fit of the orbit of {flight.name} does not converge. Check its "
            "frame and the reference field, and leave out any maneuver with --start or --end."
        )
