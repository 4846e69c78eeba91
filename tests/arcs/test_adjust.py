"""The adjustment against a dense one from finite differences of `propagate`, and under JAX's transformations."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.linalg

import gracejax as gj
from gracejax import Unknown
from gracejax.estimation import GaussMarkovNoise, Status, VarianceGroup, WhiteNoise
from gracejax.signal import Constant, Spline, Trend

YEAR = 365.25 * 86400
THRUST = Unknown("thrust", 0.0, 1e-5, Spline(1, 10800, duration=21600))
BIAS = Unknown("bias", 0.1, 0.5, per_arc=True)


@pytest.fixture(scope="module")
def case(small):
    """Two arcs that share a thrust, linear between knots, and each have an altimeter bias."""
    noise, fixed = GaussMarkovNoise(0.01, 120.0), VarianceGroup.fixed("altimeter")
    arcs = []
    for index in range(2):
        arc, altimeter = (
            small.arc(index, [small.Thrust(3e-7)]),
            small.Altimeter("A", noise, BIAS, variance=fixed),
        )
        time = np.delete(arc.time[::12], np.s_[40:55])
        arcs.append(
            gj.arcs.simulate(arc, altimeter, time, jax.random.key(5 + index), truth={"bias": 0.2 * index})
        )
    forces = [small.gravity, small.Thrust(THRUST)]
    return arcs, forces, gj.adjust(arcs, forces)


def test_it_equals_a_dense_adjustment_by_finite_differences(small, case):
    arcs, _, fit = case

    class Ramp(gj.forces.Force):
        knots: jax.Array

        def acceleration(self, state):
            time = state.environment.gps_time - arcs[0].start
            return jax.numpy.interp(time, 10800.0 * np.arange(3), self.knots)[:, None] * small.Thrust(
                1.0
            ).acceleration(state)

    def whitened(x):
        rows = [x[:3] / 1e-5, (x[3:5] - 0.1) / 0.5]
        for index, arc in enumerate(arcs):
            orbit = np.asarray(small.flown(index, [Ramp(x[:3])], x[5 + 6 * index :][:6]))[:-1:12, :3]
            positions, heights = arc.measurements
            rows.append(
                (orbit - positions.values).ravel() / (0.02 * np.sqrt(fit.arcs[index].variance["position:A"]))
            )
            used = np.flatnonzero(heights.weight)
            root = np.linalg.cholesky(1e-4 * np.exp(-60 * np.abs(used[:, None] - used) / 120))
            misfit = (np.linalg.norm(orbit, axis=1) + x[3 + index] - heights.values)[used]
            rows.append(scipy.linalg.solve_triangular(root, misfit, lower=True))
        return np.concatenate(rows)

    names = "thrust", "bias", "A:initial_state"
    x, sigma = (
        np.concatenate([getattr(fit[name], key).ravel() for name in names]) for key in ("value", "sigma")
    )
    design = np.stack([whitened(x + step) - whitened(x - step) for step in np.diag(30 * sigma)], axis=1) / 60
    covariance = np.linalg.inv(design.T @ design)
    assert fit.status is Status.CONVERGED and fit["bias"].value.shape == (2,)
    assert np.abs(covariance @ design.T @ whitened(x)).max() < 2e-3
    np.testing.assert_allclose(np.diag(covariance), 1, rtol=2e-3)
    np.testing.assert_allclose(
        fit["thrust"].covariance / np.outer(sigma[:3], sigma[:3]), covariance[:3, :3], atol=2e-3
    )
    assert (np.abs(fit["thrust"].value - 3e-7) < 4 * fit["thrust"].sigma).all()


def test_results_come_by_name(case):
    arcs, _, fit = case
    assert fit.names == ["thrust", "A:initial_state", "bias"]
    assert fit["A:initial_state"].covariance.shape == (2, 6, 6)
    assert fit.variance_factors == pytest.approx({"position": 1, "altimeter": 1}, abs=0.15)
    computed = np.linalg.norm(fit.arcs[1].orbits["A"][:-1:12, :3], axis=1) + fit.arcs[1]["bias"].value
    heights = arcs[1].measurements[1]
    wanted = (heights.values - computed)[heights.weight > 0]
    np.testing.assert_allclose(fit.residuals["altimeter:A"][1], wanted, atol=1e-8)
    with pytest.raises(gj.InputError, match="Choose from: thrust"):
        fit["trust"]


@pytest.mark.slow
def test_the_traced_driver_agrees_under_jit_and_vmap(case):
    arcs, forces, streamed = case

    def solve(shift, arcs):
        moved = eqx.tree_at(lambda own: own[0].measurements[1].values, arcs, replace_fn=lambda v: v + shift)
        return gj.adjust(moved, forces)

    fits = jax.jit(jax.vmap(solve, (0, None)))(np.array([0.0, 0.3]), arcs).check()
    assert fits.converged.tolist() == [True, True]
    for name in streamed.names:
        assert (np.abs(fits[name].value[0] - streamed[name].value) < 1e-3 * streamed[name].sigma).all()
        np.testing.assert_allclose(fits[name].sigma[0], streamed[name].sigma, rtol=1e-4)
    assert np.diff(fits["bias"].value, axis=0)[0] == pytest.approx([0.3, 0], abs=1e-3)
    assert fits.variance_factors["position"][0] == pytest.approx(
        streamed.variance_factors["position"], rel=1e-3
    )


class Gradiometer(gj.Sensor):
    senses_gravity = True

    def measure(self, satellite):
        return satellite.gravity_gradient[:, [0, 1, 0], [0, 2, 1]]


def test_a_gradiometer_reads_the_closed_form_of_a_point_mass(small):
    arc, mass = small.arc(), gj.forces.StaticGravity(gj.gravity.bundled_field(0))
    read = gj.arcs.simulate(arc, Gradiometer("A", WhiteNoise(1e-12)), arc.time[::12], forces=[mass])
    position = arc.satellites[0].orbit[:-1:12, :3]
    (x, y, z), r = position.T, np.linalg.norm(position, axis=1)
    wanted = mass.field.gm * np.c_[3 * x * x - r * r, 3 * y * z, 3 * x * y] / r[:, None] ** 5
    np.testing.assert_allclose(read.measurements[1].values, wanted, rtol=0, atol=1e-18)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"driver": "traced"}, {"approach": "short-arc"}], ids=str)
def test_the_table_of_harmonics_agrees_with_autodiff(small, options):
    """The same coefficients, with a trend, as `Harmonics` and as an array in a force of the user's."""

    class Degree2(gj.forces.Force):
        values: jax.Array

        def acceleration(self, state):
            field = gj.GravityField(*gj.gravity.Numbering(2, 2).unpack(self.values))
            return gj.forces.StaticGravity(field).acceleration(state)

    arcs, basis = [small.arc(index) for index in range(2)], Constant() + Trend()
    if "approach" not in options:
        sensor, forces = Gradiometer("A", GaussMarkovNoise(1e-15, 100.0)), [small.gravity]
        arcs = [
            gj.arcs.simulate(arc, sensor, arc.time[::12], jax.random.key(3), forces=forces) for arc in arcs
        ]
    table, plain = (
        gj.adjust(arcs, [small.gravity, force], iterations=1, **options)["gravity"]
        for force in (
            gj.forces.Harmonics(2, 2, basis=basis),
            Degree2(Unknown("gravity", np.zeros(5), basis=basis)),
        )
    )
    assert table.value.shape == (5, 2) and (np.abs(table.value - plain.value) < 1e-3 * plain.sigma).all()
    np.testing.assert_allclose(table.sigma, plain.sigma, rtol=1e-3)


@pytest.mark.slow
def test_gradients_of_values_and_sigmas_match_the_streamed_driver_run_again(small, case):
    """With the weights held, as the derivatives hold them."""
    fixed = gj.sensors.PositionSensor("A", WhiteNoise(0.02), variance=VarianceGroup.fixed("position"))
    arcs = [eqx.tree_at(lambda arc: arc.measurements[0].sensor, arc, fixed) for arc in case[0]]
    direction = np.random.default_rng(0).normal(size=(180, 3))

    def quantities(p):
        noise = GaussMarkovNoise(0.01 * (1 + p[0]), 120.0 * (1 + p[1]))

        def varied(arc):
            positions, heights = arc.measurements
            positions = dataclasses.replace(positions, values=positions.values + 0.02 * p[2] * direction)
            return dataclasses.replace(
                arc, measurements=(positions, eqx.tree_at(lambda m: m.sensor.noise, heights, noise))
            )

        field = dataclasses.replace(small.field, c=small.field.c.at[3, 1].add(1e-9 * p[3]))
        thrust = dataclasses.replace(THRUST, sigma=1e-7 * (1 + p[4]))
        fit = gj.adjust(
            list(map(varied, arcs)),
            [gj.forces.StaticGravity(field), small.Thrust(thrust)],
            outlier_threshold=1e3,
        )
        shared, own = fit["thrust"], fit["bias"]
        return jax.numpy.array(
            [1e9 * shared.value[1], 1e9 * shared.sigma[1], 1e3 * own.value[0], 1e3 * own.sigma[0]]
        )

    differences = np.stack([(quantities(h) - quantities(-h)) / 0.02 for h in 0.01 * np.eye(5)], axis=1)
    gradient = np.asarray(jax.jacrev(quantities)(np.zeros(5)))
    assert (np.abs(gradient - differences) < 2e-3 * np.abs(differences).max(axis=1, keepdims=True)).all()
    with pytest.raises(gj.InputError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(quantities), np.zeros(5))


def test_a_sensor_takes_a_time_basis(small):
    drifting = Unknown("bias", 0.0, basis=Constant() + Trend(), per_arc=True)
    arc = small.arc()
    radius = np.linalg.norm(arc.satellites[0].orbit[:-1:12, :3], axis=1)
    altimeter = small.Altimeter("A", WhiteNoise(1e-3), drifting)
    fit = gj.adjust(
        arc.with_measurement(altimeter, arc.time[::12], radius + 0.3 + 2e-5 * arc.time[::12]), [small.gravity]
    )
    assert (np.abs(fit["bias"].value[0] - [0.3, 2e-5 * YEAR]) < 4 * fit["bias"].sigma[0]).all()
    assert fit["bias"].sigma[0, 1] < 0.05 * 2e-5 * YEAR


@pytest.mark.slow
def test_one_name_is_one_parameter_wherever_it_stands(small):
    half = small.Thrust(Unknown("half", 0.0))
    fit = gj.adjust(small.arc(forces=[small.Thrust(4e-7)], own=[half]), [small.gravity, half])
    assert abs(fit["half"].value - 2e-7) < 4 * fit["half"].sigma < 1e-8


@pytest.mark.parametrize("driver", ["streamed", pytest.param("traced", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"unused": Unknown("idle", 0.0, 1.0)}, ["idle"]),
        ({"unused": Unknown("idle", 0.0, 1.0, per_arc=True)}, ["idle"]),
        ({"bias": Unknown("one"), "twin": Unknown("other")}, ["one", "other"]),
        ({"bias": Unknown("one"), "twin": Unknown("own", per_arc=True)}, ["one"]),
    ],
    ids=["untouched", "untouched per arc", "collinear", "absorbed"],
)
def test_an_unknown_that_the_data_leave_open_is_named(small, fields, named, driver):
    arc = small.arc()
    arc = gj.arcs.simulate(arc, small.Altimeter("A", WhiteNoise(0.01), **fields), arc.time[::12])
    with pytest.raises(gj.UndeterminedError) as error:
        gj.adjust(arc, [small.gravity], driver=driver, iterations=1)
    assert sorted(error.value.parameters) == named


def test_what_a_driver_cannot_do_is_refused(small, case):
    arcs, forces, _ = case
    for options in (
        {"approach": "short-arc"},
        {"solver": "iterative"},
        {"precision": "mixed"},
        {"store": {}},
    ):
        with pytest.raises(gj.InputError, match="traced"):
            gj.adjust(arcs, forces, driver="traced", **options)
    estimated = eqx.tree_at(
        lambda arc: arc.measurements[1].sensor.noise, arcs[0], GaussMarkovNoise(1, 1, True)
    )
    with pytest.raises(gj.InputError, match="noise of altimeter:A"):
        gj.adjust(estimated, forces, driver="traced")
    with pytest.raises(gj.InputError, match="does not run under"):
        jax.jit(lambda: gj.adjust(arcs, forces, driver="streamed"))()
    with pytest.raises(gj.InputError, match="altimeter:A, whose sensor has unknowns"):
        gj.adjust(arcs, forces, approach="short-arc")


def test_bad_input_is_named(small, case):
    arc, noise = small.arc(), WhiteNoise(0.01)
    altimeter, orbit = small.Altimeter("A", noise), arc.satellites[0].orbit

    class Gradient(gj.Sensor):
        def measure(self, satellite):
            return satellite.gravity_gradient

    def twice(first, second):
        return gj.adjust(arc, [small.gravity, small.Thrust(first), small.Thrust(second)])

    for message, call in {
        "a minute or longer": lambda: gj.Satellite("A", orbit[:12]),
        "its own name": lambda: gj.Arc(0, [arc.satellites[0]] * 2),
        "names the satellite B": lambda: arc.with_measurement(small.Altimeter("B", noise), [0], [1.0]),
        "from zero to 10800": lambda: arc.with_measurement(altimeter, [-2.5], [1.0]),
        "belongs to the next arc": lambda: arc.with_measurement(altimeter, [10800], [1.0]),
        "not finite": lambda: arc.with_measurement(altimeter, [0], [np.nan]),
        "positive definite": lambda: arc.with_measurement(altimeter, [0], [1.0], covariance=[-1.0]),
        r"its sensor gives \(\)": lambda: gj.adjust(
            arc.with_measurement(altimeter, [0], [[1.0, 2]]), [small.gravity]
        ),
        "senses_gravity = True": lambda: gj.arcs.simulate(arc, Gradient("A", noise), [0]),
        "no unknown 'bais'": lambda: gj.arcs.simulate(arc, altimeter, [0], truth={"bais": 1}),
        "no measurements": lambda: gj.adjust(dataclasses.replace(arc, measurements=()), [small.gravity]),
        "Earth's attraction": lambda: gj.adjust(arc, [gj.forces.ThirdBody("moon")]),
        "positive sigma": lambda: Unknown("a", 1.0, 0.0),
        "one for each element": lambda: Unknown("a", np.zeros(3), np.ones(2)),
        "differ in their value": lambda: twice(Unknown("a", 0.0), Unknown("a", 1.0)),
        "shared in one place": lambda: twice(Unknown("a"), Unknown("a", per_arc=True)),
        "`duration` of the whole": lambda: twice(0.0, Unknown("a", basis=Spline(1, 600, 3600))),
        "Did you mean 'iterations'": lambda: gj.adjust(arc, [small.gravity], iteration=3),
    }.items():
        with pytest.raises(gj.InputError, match=message):
            call()
