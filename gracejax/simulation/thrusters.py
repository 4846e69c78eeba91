"""A simulated pair whose attitude thrusters push it, as its raw accelerometers say they do."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import DAY
from gracejax.forces import Force, Pointing, State
from gracejax.forces.force import Perturbation
from gracejax.frames import Environment, quaternion
from gracejax.sensors import disturbances
from gracejax.signal.grid import DAILY
from gracejax.signal.kaiser import low_pass_taps
from gracejax.simulation.mission import Simulation
from gracejax.simulation.surface import towards

_QUIET = 100  # s after and before midnight, so that no filter spreads a firing over two days
_STREAM = 17
_firings, _thrust = jax.jit(disturbances.thruster_firings, static_argnums=1), jax.jit(disturbances.thrust)


def firings_of(simulation: Simulation, start: int, satellite: int) -> Float[np.ndarray, " second"]:
    """A satellite's signed thruster on-time (s) at each second of a day. Perfect instruments come with no firings."""
    key = simulation.key(start, _STREAM + satellite)
    firings = np.array(_firings(key, DAY)) * (simulation.options.noise != "none")
    firings[:_QUIET] = firings[-_QUIET:] = 0
    return firings


class Thrust(Perturbation):
    """The push of one day's thruster firings, smoothed for the integrator's step.

    What the smoothing leaves out moves a satellite by nanometers.
    """

    srf: Float[np.ndarray, "epoch 3"]
    """The acceleration every 5 s of the day, in m/s^2 in the SRF."""
    attitude: Pointing

    @classmethod
    def of(cls, firings: Float[np.ndarray, " second"], attitude: Pointing) -> "Thrust":
        """The thrust of these `firings`, which are signed on-times (s) at each second."""
        taps = low_pass_taps(disturbances.STEP, 0.04, 0.09, 80)
        fine = np.pad(np.asarray(_thrust(firings)), ((len(taps) // 2, len(taps) // 2 + 1), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(fine, len(taps), axis=0)
        return cls(windows[:: round(DAILY.step / disturbances.STEP)] @ taps, attitude)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        time = state.environment.offset
        body = jnp.stack([jnp.interp(time, DAILY.time, axis) for axis in jnp.asarray(self.srf).T], axis=-1)
        return quaternion.to_inertial(self.attitude(state), body)


class ThrustingSimulation(Simulation):
    """A simulation in which thruster firings push the satellites along their nominal axes, but do not turn them."""

    def surface_forces_of(
        self, states: Float[np.ndarray, "2 6"], environment: Environment
    ) -> list[tuple[Force, ...]]:
        start = int(environment.start[0])
        return [
            (*forces, Thrust.of(firings_of(self, start, index), towards(states[index], states[1 - index])))
            for index, forces in enumerate(super().surface_forces_of(states, environment))
        ]
