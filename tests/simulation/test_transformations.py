"""The way from a design to a field under JAX's transformations. A notebook checks its gradient."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import gracejax as gj
from gracejax import InputError, recovery
from gracejax.calibration import fit_by_gradient, spectral_loss
from gracejax.dynamics import Pair
from gracejax.sensors import Accelerometer
from gracejax.simulation import Instruments, Simulation, SimulationOptions

CASE = SimulationOptions(days=1, max_degree=8, reference_degree=8, background="static")
OPTIONS = recovery.RecoveryOptions(max_degree=8)
DESIGNS = np.array([[450e3, 200e3, 1e-10], [490e3, 100e3, 3e-11], [450e3, 100.0, 1e-10]])


def flown(design, formation="inline", case=CASE, noise="grace"):
    altitude, separation, floor = design
    instruments = Instruments.named(noise).with_spectra(accelerometer=Accelerometer.from_floor(floor))
    return Simulation(
        case, pair=Pair(altitude, np.radians(89), separation, formation), instruments=instruments
    )


def first_day(design):
    return next(iter(flown(design)))


def field(design, **choices):
    mission = flown(design, **choices)
    days = [day.observations() for day in mission]
    return recovery.estimate_field(
        days, mission.reference, mission.background, OPTIONS, rotation=mission.rotation
    )


def on_devices(function):
    each = PartitionSpec("design")
    mesh = Mesh(np.array(jax.devices()[:1]), ("design",))
    return jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=each, out_specs=each)


@pytest.mark.slow
def test_mapped_designs_give_the_days_of_plain_ones():
    days = jax.jit(on_devices(first_day))(DESIGNS)
    mapped = jax.tree.map(lambda leaf: leaf[1], days).observations()
    plain = first_day(DESIGNS[1]).observations()
    np.testing.assert_allclose(mapped.range_rate.values, plain.range_rate.values, atol=1e-8, rtol=0)
    for own, other in zip(mapped.satellites, plain.satellites, strict=True):
        np.testing.assert_allclose(own.orbit.values, other.orbit.values, atol=1e-4, rtol=0)
        np.testing.assert_allclose(own.acceleration.values, other.acceleration.values, atol=1e-15, rtol=0)
    assert np.isnan(days.orbits[2]).all()  # that pair collides


@pytest.mark.slow
def test_other_formations_instruments_and_forces_can_be_traced():
    case = SimulationOptions(days=1, max_degree=8, reference_degree=8, aliasing=True, aliasing_degree=4)
    found = jax.eval_shape(
        on_devices(lambda x: field(x, formation="pendulum", case=case, noise="nggm")), DESIGNS
    )
    assert found.sigma.shape == (3, 2, 9, 9)


def test_a_fit_runs_under_shard_map():
    def level(series):
        def loss(level):
            return spectral_loss(series, lambda f: level + 0 * f, 0.5, np.arange(200) >= 20, mean=True)

        return fit_by_gradient(loss, 1.5, 0.1).values

    noise = np.random.default_rng(0).normal(size=(2, 200)) * [[1], [2]]
    np.testing.assert_allclose(
        jax.jit(on_devices(level))(noise), np.mean(noise[:, 20:] ** 2, 1) ** 0.5, rtol=1e-3
    )


def test_what_cannot_be_traced_names_its_cause():
    mission = Simulation(CASE)
    series = gj.signal.TimeSeries(mission.start, np.arange(3.0), np.zeros((3, 6)))
    day = gj.sensors.Observations(mission.start, (gj.sensors.SatelliteData("A", series),))

    def scaled(factor):
        return [jax.tree.map(lambda values: factor * values, day)]

    def with_noise(floor):
        return dataclasses.replace(mission.instruments, accelerometer=Accelerometer.from_floor(floor))

    causes = {
        "estimate_field": lambda x: recovery.recover(scaled(x), mission.reference),
        "Screening looks": lambda x: recovery.linear_problem(scaled(x), mission.reference),
        "options hold plain values": lambda x: SimulationOptions(altitude=400 * x),
        "cannot be traced": lambda x: gj.propagate([], jnp.ones(6), "2020-01-01", 60 * x),
        "as `ranging` and `accelerometer`": lambda x: with_noise(x).recovery_settings(),
    }
    for cause, function in causes.items():
        for transformation in (jax.jit, jax.grad):
            with pytest.raises(InputError, match=cause):
                transformation(function)(1.0)
