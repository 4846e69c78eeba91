"""A satellite as a rigid body: Euler's equations, the torques on it, and the laws of its magnetorquers."""

from gracejax.dynamics.attitude.geomagnetic import igrf
from gracejax.dynamics.attitude.magnetorquers import balanced_dipole, commanded_dipole, strongest_dipole
from gracejax.dynamics.attitude.rigid_body import angular_acceleration, propagate_attitude
from gracejax.dynamics.attitude.torques import (
    aerodynamic_load,
    gravity_gradient_torque,
    magnetic_torque,
    solar_load,
    thruster_torque,
)

__all__ = [
    "aerodynamic_load",
    "angular_acceleration",
    "balanced_dipole",
    "commanded_dipole",
    "gravity_gradient_torque",
    "igrf",
    "magnetic_torque",
    "propagate_attitude",
    "solar_load",
    "strongest_dipole",
    "thruster_torque",
]
