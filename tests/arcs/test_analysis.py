"""Covariance analysis, against fits and against dense algebra on finite differences of orbits."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from integrator import GRAVITY, ROTATION, START, STATE

import gracejax as gj
from gracejax import InputError, UndeterminedError
from gracejax.arcs import analyze
from gracejax.estimation import WhiteNoise
from gracejax.forces import AlongTrack
from gracejax.sensors import PositionSensor
from gracejax.sensors.normal_points import Eccentricity, Marker

BEGIN, DURATION, TIME = gj.frames.gps_seconds(START), 10800, np.arange(0, 10800, 60.0)
PRIORS = {"push": 2e-10, "bias": 0.004, "drift": 3e-7}  # the push and the bias are shared


class Altimeter(gj.Sensor):
    bias: jax.Array
    drift: jax.Array

    def measure(self, satellite):
        return (
            jax.numpy.linalg.norm(satellite.position, axis=-1)
            + self.bias
            + self.drift * satellite.environment.offset
        )


def unknown(name):
    return gj.Unknown(name, 0.0, PRIORS[name], per_arc=name == "drift")


def flown(index, state=STATE, push=0.0):
    return gj.propagate(
        [GRAVITY, AlongTrack(push)], state, BEGIN + DURATION * index, DURATION, rotation=ROTATION
    )


def arcs_of(seed=None, altimeter=None, truth=None):
    altimeter, arcs = altimeter or Altimeter("A", WhiteNoise(0.03), unknown("bias"), unknown("drift")), []
    for index in range(2):
        keys = [None] * 2 if seed is None else jax.random.split(jax.random.key(2 * seed + index))
        arc = gj.Arc(BEGIN + DURATION * index, [gj.Satellite("A", flown(index))], rotation=ROTATION)
        arc = gj.arcs.simulate(arc, PositionSensor("A", WhiteNoise(0.02)), TIME, keys[0])
        arcs.append(gj.arcs.simulate(arc, altimeter, TIME, keys[1], truth=truth))
    return arcs


FORCES = [GRAVITY, AlongTrack(unknown("push"))]
COLUMNS = {"push": [0], "bias": [1], "A:initial_state": [*range(2, 8), *range(9, 15)], "drift": [8, 15]}


@pytest.fixture(scope="module")
def dense():
    """The whitened designs of both techniques and of the priors."""
    designs = {"position": np.zeros((2, len(TIME), 3, 16)), "altimeter": np.zeros((2, len(TIME), 16))}
    for index in range(2):
        up = np.asarray(flown(index).position)[:-1:12]
        up = up / np.linalg.norm(up, axis=1, keepdims=True)
        for column, step in zip(
            [0, *range(2 + 7 * index, 8 + 7 * index)], np.diag([1e-7, 1, 1, 1, 1e-3, 1e-3, 1e-3]), strict=True
        ):
            after, before = (flown(index, STATE + s[1:], s[0]).position[:-1:12] for s in (step, -step))
            change = np.asarray(after - before) / (2 * step.sum())
            designs["position"][index, ..., column] = change / 0.02
            designs["altimeter"][index, :, column] = np.sum(change * up, axis=1) / 0.03
        designs["altimeter"][index, :, 1], designs["altimeter"][index, :, 8 + 7 * index] = (
            1 / 0.03,
            TIME / 0.03,
        )
    designs["prior"] = np.concatenate([np.eye(16)[COLUMNS[name]] / sigma for name, sigma in PRIORS.items()])
    return {name: design.reshape(-1, 16) for name, design in designs.items()}


def gain(design):
    scale = np.linalg.norm(design, axis=0)
    return np.linalg.pinv(design / scale) / scale[:, None]


def test_covariances_and_contributions_are_those_of_the_whole_normal_matrix(dense):
    analysis, inverse = analyze(arcs_of(), FORCES), gain(np.concatenate(list(dense.values())))
    covariance = inverse @ inverse.T
    sigma = np.sqrt(np.diag(covariance))
    assert set(analysis.names) == set(COLUMNS) and analysis.sigma("A:initial_state").shape == (2, 6)
    for name, own in COLUMNS.items():
        np.testing.assert_allclose(analysis.sigma(name).ravel(), sigma[own], rtol=1e-4)
        for other, theirs in COLUMNS.items():
            wanted = (covariance / np.outer(sigma, sigma))[np.ix_(own, theirs)]
            np.testing.assert_allclose(analysis.correlation(name, other), wanted, atol=1e-4)
        for technique, design in dense.items():
            wanted = np.diag(covariance @ design.T @ design)[own]
            np.testing.assert_allclose(analysis.contribution(name)[technique].ravel(), wanted, atol=1e-4)
    assert 0.1 < analysis.resolution("bias") < 0.9
    np.testing.assert_allclose(analysis.resolution("A:initial_state"), 1, atol=1e-6)


@pytest.mark.parametrize("considered", [["bias"], ["drift"], ["push", "bias", "drift"]])
def test_consider_errors_match_the_gain_matrix_and_draws(dense, considered):
    analysis = analyze(arcs_of(), FORCES, consider=considered)
    held = [column for name in considered for column in COLUMNS[name]]
    free, design = np.setdiff1d(range(16), held), np.concatenate(list(dense.values()))
    inverse, errors = gain(design[:, free]), design[:, held] / np.abs(dense["prior"]).max(axis=0)[held]
    whole = np.zeros((16, inverse.shape[1] + len(held)))
    whole[free] = np.c_[inverse, inverse @ errors]
    draws = whole @ np.random.default_rng(0).normal(size=(whole.shape[1], 200))
    for name in analysis.names:
        own = whole[COLUMNS[name]]
        np.testing.assert_allclose(analysis.sigma(name).ravel(), np.linalg.norm(own, axis=1), rtol=1e-4)
        np.testing.assert_allclose(analysis.sigma(name).ravel(), draws[COLUMNS[name]].std(axis=1), rtol=0.15)
        alone = np.linalg.norm(own[:, : -len(held)], axis=1)
        np.testing.assert_allclose(analysis.sigma(name, consider=False).ravel(), alone, rtol=1e-4)
        found = analysis.covariance(name, "A:initial_state")
        scale = np.outer(analysis.sigma(name), analysis.sigma("A:initial_state"))
        np.testing.assert_allclose(
            found / scale, own @ whole[COLUMNS["A:initial_state"]].T / scale, atol=1e-4
        )
    with pytest.raises(InputError, match="only considered"):
        analysis.sigma(considered[0])


def test_a_fit_offers_the_same_with_its_own_weights():
    loose = Altimeter("A", WhiteNoise(0.03), unknown("bias"), unknown("drift"))
    arcs = arcs_of(0, loose)
    stated = [
        dataclasses.replace(
            arc,
            measurements=[
                arc.measurements[0],
                dataclasses.replace(
                    arc.measurements[1], sensor=dataclasses.replace(loose, noise=WhiteNoise(0.3))
                ),
            ],
        )
        for arc in arcs
    ]
    fit = gj.adjust(stated, FORCES)
    fitted, blind = analyze(stated, fit), analyze(stated, FORCES)
    for name in COLUMNS:
        np.testing.assert_allclose(fitted.sigma(name), fit[name].sigma, rtol=1e-3)
    assert blind.sigma("bias") > 1.3 * fitted.sigma("bias")
    with pytest.raises(InputError, match="no variational adjustment of these arcs"):
        analyze(stated[:1], fit)


@functools.cache
def pair_for_a_day():
    options = gj.simulation.SimulationOptions(days=1, max_degree=8, reference_degree=8, background="static")
    mission = gj.simulation.Simulation(options)
    forces = [gj.forces.Harmonics(2, 8, mission.reference)]
    arcs = [gj.recovery.daily_arc(day.observations(), forces, rotation=mission.rotation) for day in mission]
    return forces, arcs


@pytest.mark.slow
def test_a_pair_s_sigmas_without_data_are_those_of_its_fit():
    forces, arcs = pair_for_a_day()
    analysis, fit = analyze(arcs, forces), gj.adjust(arcs, forces, iterations=1)
    for name in ("gravity", "C:initial_state", "D:accelerometer_scale"):
        np.testing.assert_allclose(analysis.sigma(name), fit[name].sigma, rtol=0.02)
    shares = analysis.contribution("gravity")
    assert shares["range_rate"].mean() > 0.95 and np.abs(shares["prior"]).max() < 1e-4


def test_an_arc_without_shared_unknowns():
    arc = arcs_of(altimeter=Altimeter("A", WhiteNoise(0.03), 0.0, unknown("drift")))[0]
    analysis, fit = analyze(arc, [GRAVITY]), gj.adjust(arc, [GRAVITY], iterations=1)
    np.testing.assert_allclose(analysis.sigma("drift"), fit["drift"].sigma, rtol=1e-6)
    assert analysis.contribution("drift")["position"] == pytest.approx(0, abs=1e-9)


def test_what_cannot_be_analyzed_is_named():
    with pytest.raises(InputError, match="no unknown 'bais'"):
        analyze(arcs_of(), FORCES, consider="bais")
    with pytest.raises(InputError, match="has no prior"):
        analyze(arcs_of(), FORCES, consider=["A:initial_state"])
    twins = [GRAVITY, AlongTrack(gj.Unknown("one", 0.0)), AlongTrack(gj.Unknown("other", 0.0))]
    with pytest.raises(UndeterminedError, match=r"one|other"):
        analyze(arcs_of(), twins)


@pytest.mark.slow
def test_one_pass_takes_up_a_large_bias():
    """Its partials are compressed as smooth ones, though they hold the jitter of the attitude."""
    forces, arcs = pair_for_a_day()

    def with_bias(force):
        if force.series.name != "C:accelerometer_bias":
            return force
        return dataclasses.replace(force, series=dataclasses.replace(force.series, value=np.full(3, 1e-6)))

    first, second = arcs[0].satellites
    biased = dataclasses.replace(first, forces=list(map(with_bias, first.forces)))
    one, other = (
        gj.adjust(each, forces, iterations=1)["gravity"]
        for each in (arcs[0], dataclasses.replace(arcs[0], satellites=[biased, second]))
    )
    assert np.abs((one.value - other.value) / one.sigma).max() < 0.05


@pytest.mark.slow
def test_laser_ranges_join_a_pair_for_c20():
    forces, arcs = pair_for_a_day()
    start = int(arcs[0].start)
    pair = gj.adjust(arcs, forces, iterations=1)
    truth = [gj.forces.StaticGravity(pair.field().plus(np.pad([[[1e-10]], [[0]]], ((0, 0), (2, 0), (0, 2)))))]
    orbit = gj.propagate(truth, [1.227e7, 0, 0, 0, 3460, 4530], start, 86400, rotation=ROTATION)
    time = np.arange(17.3, 86400, 120.0)
    below = gj.frames.environment_at(start, time, ROTATION).to_earth_fixed(
        orbit.position[(time // 5).astype(int)]
    )
    sites = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0.6, 0.8], [0.6, 0, -0.8]])
    nearest = np.argmax(below @ sites.T, axis=1)
    markers = {code: [Marker(-np.inf, 0.0, 6.37e6 * site, np.zeros(3))] for code, site in enumerate(sites)}
    stations = gj.sensors.Stations(
        markers, {code: [Eccentricity(-np.inf, np.inf, np.zeros(3), False)] for code in markers}
    )
    each = np.ones(len(time))
    weather = np.outer(each, [1e5, 290, 0.5])
    points = gj.sensors.NormalPoints("L", start, time, 0 * each, nearest, 532e-9 * each, weather, each > 0)
    sensor = gj.sensors.StationRangeSensor("L", WhiteNoise(0.005), 0.251)
    laser = gj.Arc(start, [gj.Satellite("L", orbit)], rotation=ROTATION)
    laser = gj.arcs.simulate(laser, sensor, time, given=points.given(stations))
    both = gj.adjust([*arcs, laser], forces, iterations=1)
    share = analyze([*arcs, laser], forces).contribution("gravity")["station_range"][0]
    # The laser's C20 is off by a known amount, of which the joint solution takes the laser's share.
    assert (both.field().c[2, 0] - pair.field().c[2, 0]) / 1e-10 == pytest.approx(share, rel=0.02)
    assert both.field().c_sigma[2, 0] < pair.field().c_sigma[2, 0]
