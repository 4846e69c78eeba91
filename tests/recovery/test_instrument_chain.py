"""Attitude noise, the physical accelerometer and the transplant, in closed loops on two days."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.signal import welch

import gracejax as gj
from gracejax import DataWarning, InputError, recovery
from gracejax.forces import AnalyticAtmosphere, QuasiSpecular, SurfaceModel
from gracejax.recovery import RecoveryOptions, recover
from gracejax.recovery.accelerometer_terms import term_estimates
from gracejax.sensors import AccelerometerResponse, KBand, disturbances, separation
from gracejax.signal import TimeSeries
from gracejax.simulation import Instruments, Simulation, SimulationOptions
from gracejax.simulation.thrusters import ThrustingSimulation, firings_of

DEGREE = 12
CASE = SimulationOptions(days=2, max_degree=DEGREE, reference_degree=DEGREE, background="static")
# The air is denser than in the default model, and leaves the plates by another law.
UNLIKE_THE_MODEL = SurfaceModel(atmosphere=AnalyticAtmosphere(np.array(190.0)), gas_surface=QuasiSpecular())


def recovered(mission, days=None, **options):
    days = days or [day.observations() for day in mission]
    options = RecoveryOptions(max_degree=DEGREE, **mission.instruments.recovery_settings() | options)
    return recover(days, mission.reference, (), options, rotation=mission.rotation)


def changed(day, index, **changes):
    satellites = list(day.satellites)
    satellites[index] = dataclasses.replace(satellites[index], **changes)
    return dataclasses.replace(day, satellites=tuple(satellites))


@pytest.mark.slow
def test_the_attitude_s_noise_reaches_the_range_as_it_is_stated():
    instruments = dataclasses.replace(Instruments.named("grace"), k_band=KBand(0.0))
    day = next(iter(Simulation(CASE, instruments=instruments)))
    error = day.ranging["kbr"].values[:, 0] - np.asarray(separation(day.orbits))[:-1]
    frequency, power = welch(error, 0.2, nperseg=512)
    stated = instruments.antenna_noise**2 * (1 + 1e-3 / frequency[10:])
    assert np.sqrt(np.mean(power[10:] / stated)) == pytest.approx(1, abs=0.03)
    rate_error = day.ranging["kbr"].values[:, 1] - np.asarray(gj.sensors.range_rate(day.orbits))[:-1]
    of_rate = welch(rate_error, 0.2, nperseg=512)[1] / (2 * np.pi * frequency + 1e-9) ** 2
    np.testing.assert_allclose(of_rate[20:-5], power[20:-5], rtol=0.1)


@pytest.mark.slow
def test_the_weights_know_of_the_attitude():
    mission = Simulation(CASE, instruments=Instruments.named("grace"))
    solution = recovered(mission)
    assert solution.model_errors.startswith("not estimated")
    np.testing.assert_allclose(
        [*solution.variance_factors.values(), solution.error_ratio(mission.true_field)], 1, 0.2
    )


@pytest.mark.slow
def test_the_gradient_by_attitude_and_phase_centers_is_that_of_data_corrected_anew():
    mission = Simulation(CASE.model_copy(update={"days": 1}))
    (simulated,) = mission
    day, options = simulated.observations(), RecoveryOptions(max_degree=8, iterations=1)
    problem, inputs = recovery.linear_problem(
        [day], mission.reference, (), options, rotation=mission.rotation
    )
    turn = 1e-5 * np.sin(np.outer(day.range_rate.offset, [2e-3, 3e-3, 5e-3]))
    shift = np.array([[0, 1e-4, 0], [0, 0, -2e-4]])

    def turned(attitude, step):
        turns = np.pad(turn, ((0, len(attitude) - len(turn)), (0, 0)), "edge")
        return gj.frames.quaternion.multiply(
            attitude, gj.frames.quaternion.from_rotation_vector(step * turns)
        )

    def corrected_anew(step):
        attitudes = [each.attitude.values for each in day.satellites]
        new = [np.asarray(turned(attitudes[0], step)), attitudes[1]]
        offsets = [
            gj.sensors.ranging.antenna_offset(simulated.orbits[:, :-1, :3], np.array(own), centers)
            for own, centers in (
                (new, inputs.phase_centers[0] + step * shift),
                (attitudes, inputs.phase_centers[0]),
            )
        ]
        rate = (
            TimeSeries(day.start, day.range_rate.offset, np.asarray(offsets[0] - offsets[1])).rates().values
        )
        other = changed(day, 0, attitude=dataclasses.replace(day.satellites[0].attitude, values=new[0]))
        other = dataclasses.replace(
            other, range_rate=dataclasses.replace(day.range_rate, values=day.range_rate.values + rate)
        )
        return recover([other], mission.reference, (), options, rotation=mission.rotation).change

    def solved(step):
        attitude = inputs.attitude.at[0, 0].set(turned(inputs.attitude[0, 0], step))
        return recovery.solve(
            problem, inputs.replace(attitude=attitude, phase_centers=inputs.phase_centers + step * shift)
        ).change

    wanted = corrected_anew(1.0) - corrected_anew(0.0)
    assert np.linalg.norm(jax.jvp(solved, (0.0,), (1.0,))[1] - wanted) < 0.02 * np.linalg.norm(wanted)


RESPONSE = AccelerometerResponse(
    [2e-8, 5e-8, -3e-8], np.diag([0.003, 0, 0]), [2e5, 0, 0], 0.8, [5e-4, -1e-3, 2e-3]
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_terms_of_an_accelerometer_come_back_or_are_named_as_undetermined(seed):
    mission = Simulation(
        CASE.model_copy(update={"seed": seed}),
        instruments=dataclasses.replace(Instruments.named("grace-fo"), response=RESPONSE),
    )
    spans = dict.fromkeys(("temperature_bias", "temperature_scale", "quadratic", "offset"), "period") | {
        "delay": "day"
    }
    solution = recovered(mission, **{f"accelerometer_{term}": span for term, span in spans.items()})
    assert 0.8 < solution.error_ratio(mission.true_field) < 1.25
    found = term_estimates(solution.adjustment, RecoveryOptions())
    assert len(found) == 9
    for name, (value, sigma, _) in found.items():
        true = getattr(RESPONSE, name.partition("accelerometer_")[2])
        assert (np.abs(value - (np.diag(true) if true.ndim == 2 else true)) < 3 * sigma).all(), name
    assert 3 * found["C-D:accelerometer_delay"].sigma < RESPONSE.delay  # so it is told from none
    assert found["C:accelerometer_offset"].sigma[2] < 1e-4
    assert "y" in found["C:accelerometer_quadratic"].undetermined


@pytest.mark.slow
def test_one_accelerometer_serves_both_satellites_with_their_thrusters():
    mission = ThrustingSimulation(CASE, surface_forces=UNLIKE_THE_MODEL)
    days = []
    for day in (each.observations() for each in mission):
        for index in (0, 1):
            signed = firings_of(mission, day.start, index)
            on_times = np.c_[signed, -signed].clip(0)[signed != 0]
            day = changed(day, index, firings=TimeSeries(day.start, 1.0 * np.flatnonzero(signed), on_times))
        days.append(changed(day, 1, acceleration=None))
    with pytest.warns(DataWarning, match="transplanted"):
        solution = recovered(mission, days)
    assert 0.8 < solution.error_ratio(mission.true_field) < 1.25
    thrust = solution.adjustment.arcs[0]["D:thrust"]
    pushed = np.asarray(disturbances.thrust(np.eye(200)[100] * 0.1)).sum(axis=0) * disturbances.STEP / 0.1
    # The range sees a push along y only through the jitter, which the simulated thrust does not follow.
    np.testing.assert_allclose(thrust.value.reshape(2, 3)[:, ::2], np.outer([1, -1], pushed[::2]), rtol=0.05)


@pytest.mark.slow
def test_a_term_without_its_data_is_refused():
    day = next(iter(Simulation(CASE))).observations()
    forces = [gj.forces.StaticGravity(gj.gravity.bundled_field(DEGREE))]
    arc = recovery.daily_arc(day, forces, rotation=gj.frames.EarthRotationAngle())
    short = day.satellites[1].temperature[:9000]
    causes = {"Add its AHK1B": (None, "temperature_bias"), "gap of 41405 s": (short, "temperature_scale")}
    for cause, (temperature, term) in (causes | {"Choose from: temperature_bias": (None, "cubic")}).items():
        with pytest.raises(InputError, match=cause):
            recovery.with_accelerometer_term(arc, changed(day, 1, temperature=temperature), term)
    with pytest.raises(InputError, match="`offset` has the shape"):
        AccelerometerResponse(offset=1e-3)
