"""Simulated GRACE-FO with noise and calibration errors. The tests share their shapes, to compile once."""

import dataclasses
import re

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import gracejax as gj
from gracejax.arcs import harmonic_design, plan
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model
from gracejax.arcs.streamed import driver, stages
from gracejax.arcs.variational.equations import Variational, without_band
from gracejax.estimation import least_squares, streaming
from gracejax.estimation.staircase import staircase_rows
from gracejax.estimation.tiles import Precision, TiledSum, Tiling, add_tiles
from gracejax.io.instruments.observations import observations_of
from gracejax.io.level1.catalog import Catalog
from gracejax.recovery import RecoveryOptions, daily_arc, recover
from gracejax.recovery.parameters import empirical_acceleration
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.calls import made
from gracejax.runtime.workers import Workers

pytestmark = pytest.mark.slow
DEGREE = 16


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    out = tmp_path_factory.mktemp("simulated")
    gj.commands.simulate(days=2, max_degree=DEGREE, reference_degree=DEGREE, background="static", out=out)
    return out


@pytest.fixture(scope="module")
def mission(simulated):
    catalog = Catalog([simulated / "data"], ("GNV1B", "ACT1B", "SCA1B", "KBR1B", "LRI1B"))
    days = {
        kind: [observations_of(catalog.read(day), day, kind) for day in catalog.days]
        for kind in ("kbr", "lri")
    }
    reference, truth = (gj.read_gravity_field(simulated / f"{name}.gfc") for name in ("reference", "true"))

    def solve(observations, **options):
        return recover(
            observations,
            reference,
            (),
            RecoveryOptions(max_degree=DEGREE, **options),
            rotation=gj.frames.EarthRotationAngle(),
        )

    return days, reference, truth, solve


def without(series, *spans):
    return series[~np.any([(series.offset >= a) & (series.offset < b) for a, b in spans], axis=0)]


def spoiled(day, spike=0.0):
    """With gaps in every instrument, quaternion sign flips and two range-rate spikes."""
    first, second = day.satellites
    flips = np.where(np.arange(len(first.attitude)) % 1000 < 300, -1, 1)[:, None]
    attitude = dataclasses.replace(first.attitude, values=first.attitude.values * flips)
    first = dataclasses.replace(
        first,
        attitude=without(attitude, (500, 800)),
        acceleration=without(first.acceleration, (30000, 31500)),
    )
    second = dataclasses.replace(second, orbit=without(second.orbit, (0, 700), (50000, 54000)))
    spikes = dataclasses.replace(
        day.range_rate, values=day.range_rate.values + spike * np.isin(day.range_rate.offset, [7000, 70000])
    )
    return dataclasses.replace(
        day, satellites=(first, second), range_rate=without(spikes, (12000, 12300), (60000, 69000))
    )


def test_misstated_noise_gaps_and_outliers_leave_true_errors_at_their_formal_size(mission, simulated):
    days, _, truth, solve = mission
    stated = {"ranging_noise": 3e-6, "accelerometer_noise": 1e-10 / 3, "position_sigma": 0.06}
    solution = solve([spoiled(days["kbr"][0], 1e-4), days["kbr"][1]], **stated)
    assert solution.converged
    assert solution.accumulations == 2
    assert 0.8 < solution.error_ratio(truth) < 1.25
    found = np.sqrt([solution.variance_factors[name] for name in ("range_rate", "accelerometer", "position")])
    np.testing.assert_allclose(found, [1 / 3, 3, 1 / 3], rtol=0.1)
    assert solution.days[0].range_rate_weight[[1400, 14000]].max() < 1e-5
    for day, true in zip(
        solution.days, gj.io.read_hdf5(simulated / "result.h5")["days"].values(), strict=True
    ):
        for name, calibration in day.calibrations.items():
            assert (np.abs(calibration.scale - true[name]["scale"]) < 4 * calibration.scale_sigma).all()
            assert (np.abs(calibration.bias - true[name]["bias"]) < 4 * calibration.bias_sigma).all()


def assert_same(found, wanted, share):
    estimated = wanted.sigma > 0
    assert (
        np.sqrt(np.mean(((found.change - wanted.change)[estimated] / wanted.sigma[estimated]) ** 2)) < share
    )
    np.testing.assert_allclose(found.sigma, wanted.sigma, rtol=0.05)


def test_laser_ranging_comes_onto_the_grid_with_its_noise_and_bears_linear_forces(mission, monkeypatch):
    days, _, truth, solve = mission
    carried, original = [], Variational.carried
    monkeypatch.setattr(
        Variational, "carried", lambda *given: carried.append(original(*given)) or carried[-1]
    )
    solution = solve(days["lri"], ranging="lri")
    assert 0.8 < solution.error_ratio(truth) < 1.25
    assert solution.variance_factors["range_rate"] == pytest.approx(1, abs=0.1)
    assert any(carried)
    monkeypatch.setattr(Variational, "carried", lambda *given: None)
    assert_same(solution, solve(days["lri"], ranging="lri"), 0.02)


def test_kept_partials_give_the_solution_of_new_ones(mission, monkeypatch):
    """With laser ranging, those along the observed orbits would move it by 0.01 sigma."""
    days, _, _, solve = mission
    built, build = [], Variational._partials
    monkeypatch.setattr(Variational, "_partials", lambda *given: built.append(1) or build(*given))
    solution = solve(days["lri"], ranging="lri")
    assert len(built) == 4 and solution.iterations > 2
    monkeypatch.setattr(Variational, "keeps_partials", lambda *given: False)
    assert_same(solution, solve(days["lri"], ranging="lri"), 1e-3)
    assert len(built) == 4 + 2 * solution.iterations


def test_weights_from_the_low_degrees_serve_unless_the_high_ones_hold_signal(mission, monkeypatch):
    days, reference, truth, solve = mission
    plain = solve(days["kbr"])
    for module in (plan, stages, driver):
        monkeypatch.setattr(module, "LOW_DEGREE", 10)
    high = np.asarray(truth.coefficients - reference.coefficients) * (np.arange(DEGREE + 1) > 10)[:, None]
    for error, accumulations in ((0, 1), (30, 2)):
        start, options = reference.plus((1 + error) * high), RecoveryOptions(max_degree=DEGREE)
        found = recover(days["kbr"], start, (), options, rotation=gj.frames.EarthRotationAngle())
        assert found.converged and found.accumulations == accumulations
        assert_same(dataclasses.replace(found, reference=plain.reference), plain, 0.1)


@pytest.mark.parametrize(
    "options", [{}, {"non_gravitational": "none", "range_rate_spectrum": "instrument"}], ids=len
)
def test_the_staircase_in_tensor_precision_gives_the_sigmas_of_the_exact_rows(mission, options):
    """A day with gaps at degree 40, with many own parameters or few. A prior stands for a month's other days."""
    days, reference, _, _ = mission
    forces = [gj.forces.Harmonics(2, 40, reference)]
    arc = daily_arc(
        spoiled(days["kbr"][0]), forces, RecoveryOptions(**options), rotation=gj.frames.EarthRotationAngle()
    )
    model, equations = (
        Model.of(forces, (), arc.start),
        Variational(cache=SharedResults(), staircase_degree=40),
    )
    state = ArcState.begin(arc, Layout.of(arc, model))
    block = equations.block(arc, state, model, equations.linearize(arc, state, model))
    reduced, size = streaming.eliminate(block, state.variance), model.columns.size
    rows = np.asarray(streaming.normal_rows(reduced)[0])
    traced = jax.jit(staircase_rows, static_argnums=1).trace(reduced, np.float32)
    stairs, normals = (
        traced.lower().compile()(reduced),
        TiledSum(Tiling.whole(size, model.degrees), Precision.TENSOR),
    )
    normals.add(stairs)
    assert len(stairs.values) < 0.5 * len(rows)
    prior = np.diag(0.05 * np.sum(rows**2, axis=0))
    found, wanted = (np.diag(np.linalg.inv(matrix + prior)) for matrix in (normals.matrix(), rows.T @ rows))
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(wanted), rtol=0.01)
    products = re.findall(r"dot_general.*xf32>$", traced.lower().as_text(), re.MULTILINE)
    assert products and all("HIGHEST" in product for product in products)  # a GPU's default would be lower


def test_dense_positions_keep_the_coarse_grid_and_the_staircase(mission):
    """A day with gaps and positions every 5 s, against the design at the full rate."""
    days, reference, _, _ = mission
    forces = [gj.forces.Harmonics(2, 24, reference)]
    options = RecoveryOptions(position_step=5)
    arc = daily_arc(spoiled(days["kbr"][0]), forces, options, rotation=gj.frames.EarthRotationAngle())
    assert without_band(arc) is None
    model = Model.of(forces, (), arc.start)
    state = ArcState.begin(arc, Layout.of(arc, model))
    fast, full = (Variational(stride, SharedResults(), staircase_degree=24) for stride in (None, 1))
    linear = fast.linearize(arc, state, model)
    fast, full = (each.block(arc, state, model, linear) for each in (fast, full))
    reduced = streaming.eliminate(fast, state.variance)
    rows, right, _ = map(np.asarray, streaming.normal_rows(reduced))
    normal = rows.T @ rows + np.diag(0.05 * np.sum(rows**2, axis=0))
    sigma = np.sqrt(np.diag(np.linalg.inv(normal)))
    draw = sigma * np.random.default_rng(0).normal(size=len(sigma))
    positions = slice(-6 * 17280, None)
    apply = jax.jit(lambda design, vectors: design.apply(vectors))
    for_fast, for_full = (np.asarray(apply(each.design, draw[:, None]))[positions] for each in (fast, full))
    assert np.abs(for_fast - for_full).max() < 1e-4 * np.abs(for_full).max()

    stairs = jax.jit(staircase_rows, static_argnums=1)(reduced, np.float32)
    assert len(stairs.values) < 0.02 * len(rows)
    normals = TiledSum(Tiling.whole(len(right), model.degrees), Precision.TENSOR)
    normals.add(stairs)
    found = np.linalg.inv(normals.matrix() + normal - rows.T @ rows)
    np.testing.assert_allclose(np.sqrt(np.diag(found)), sigma, rtol=0.01)


def test_the_spectrum_of_the_positions_is_found_for_each_axis(mission):
    """A Gauss-Markov error across track, on top of the simulator's 2 cm, which is white at 300 s."""
    days, _, truth, solve = mission
    random, sigma, memory = np.random.default_rng(0), 0.2, np.exp(-300 / 900)

    def disturbed(satellite):
        coarse = lfilter([sigma * np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=320))[-288:]
        position, velocity = np.split(satellite.orbit.values, 2, axis=1)
        normal = np.cross(position, velocity + np.cross([0, 0, 7.292115e-5], position))
        error = np.repeat(coarse, 60)[:, None] * normal / np.linalg.norm(normal, axis=1, keepdims=True)
        orbit = dataclasses.replace(satellite.orbit, values=np.c_[position + error, velocity])
        return dataclasses.replace(satellite, orbit=orbit)

    observations = [
        dataclasses.replace(day, satellites=tuple(map(disturbed, day.satellites))) for day in days["kbr"]
    ]
    solution = solve(observations, position_spectrum="estimated")
    frequency, along, cross, radial = solution.position_spectrum
    colored = sigma**2 * (1 - memory**2) / np.abs(1 - memory * np.exp(600j * np.pi * frequency)) ** 2
    np.testing.assert_allclose(cross, np.sqrt(600 * (colored + 0.02**2)), rtol=0.2)
    np.testing.assert_allclose([along, radial], 0.02 * np.sqrt(600), rtol=0.2)
    assert solution.converged and 0.8 < solution.error_ratio(truth) < 1.25


def test_band_limited_and_full_rate_normals_agree_with_gaps(mission):
    days, _, _, solve = mission
    observations = [spoiled(days["kbr"][0]), days["kbr"][1]]
    fast, full = (
        solve(observations, iterations=1, design=design) for design in ("band-limited", "full-rate")
    )
    assert (np.abs(fast.change - full.change) <= 0.01 * full.sigma).all()
    np.testing.assert_allclose(fast.sigma, full.sigma, rtol=1e-3)


def test_days_mapped_together_give_the_solution_of_single_days(mission):
    days, reference, _, solve = mission
    workers, options = Workers(Workers.local().devices[:1], together=2), RecoveryOptions(max_degree=DEGREE)
    found = recover(
        days["kbr"], reference, (), options, rotation=gj.frames.EarthRotationAngle(), workers=workers
    )
    assert_same(found, solve(days["kbr"]), 1e-3)


def test_the_configuration_of_a_simulation_recovers_it(simulated, tmp_path):
    summary = gj.commands.recover(config=simulated / "recover.toml", iterations=1, out=tmp_path)
    assert summary["range_rate_rms"] == pytest.approx(1.15e-7, rel=0.05)
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 8
    assert len(gj.io.read_hdf5(tmp_path / "result.h5")["inputs"]["sha256"]) == 3


@pytest.fixture(scope="module")
def linear(mission):
    """A day's arc, linearized orbits and equations, with few arc parameters."""
    days, reference, _, _ = mission
    options = RecoveryOptions(max_degree=6, non_gravitational="none")
    forces = [gj.forces.Harmonics(2, 6, reference)]
    arc = daily_arc(days["kbr"][0], forces, options, rotation=gj.frames.EarthRotationAngle())
    model, equations = Model.of(forces, (), arc.start), Variational(cache=SharedResults())
    state = ArcState.begin(arc, Layout.of(arc, model))
    return forces, arc, equations.block(arc, state, model, equations.linearize(arc, state, model))


def test_least_squares_with_vce_maps_over_draws_and_lowers_for_cuda(linear):
    block = linear[-1]
    sigma = np.sqrt(np.asarray(block.count) / np.bincount(block.group, minlength=len(block.count)).clip(1))
    draws = 2 * sigma[block.group] * np.random.default_rng(0).normal(size=(2, len(block.residual)))

    def solve(block, residual):
        return least_squares([eqx.tree_at(lambda b: b.residual, block, residual)], iterations=3)

    many = jax.jit(jax.vmap(solve, (None, 0)))
    found = many(block, draws).check()
    wanted = solve(block, draws[1])
    np.testing.assert_allclose(found.variance[1], wanted.variance, rtol=1e-6)
    assert (np.abs(found.shared[1] - wanted.shared) < 1e-4 * wanted.sigma).all()
    assert_fit_for_a_gpu(many.trace(block, draws), "cublas_syrk|cusolver_syrk")


def test_a_design_built_in_bands_gives_the_same_rows(linear, monkeypatch):
    reduced = streaming.eliminate(linear[-1], np.ones(len(linear[-1].count)))
    whole = streaming.normal_rows(reduced)
    monkeypatch.setattr(harmonic_design, "band_width", lambda size, columns: 17)  # 45 columns: they overlap
    banded = jax.jit(lambda block: block.normal_rows())
    for found, wanted in zip(banded(reduced), whole, strict=True):
        assert (np.abs(found - wanted) <= 1e-7 * np.abs(wanted).max(axis=0)).all()
    assert_fit_for_a_gpu(banded.trace(reduced))


def assert_fit_for_a_gpu(traced, expected=""):
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert re.search(expected, text)
    assert not re.search("callback|lapack", text)
    assert (
        max(map(int, re.findall(r"\blength=(\d+)", str(traced.jaxpr))), default=0) < 500
    )  # no loop over epochs


def test_every_hot_kernel_lowers_for_cuda(linear):
    forces, arc, block = linear
    forces, vector = [*forces, *gj.forces.iers2010_forces().values()], np.zeros(block.design.shape[1])
    options = RecoveryOptions(empirical_degree=1, empirical_interval=300)
    arc = dataclasses.replace(
        arc,
        satellites=[each.with_forces(empirical_acceleration(each.name, options)) for each in arc.satellites],
    )

    def kernels(arc, block):
        reduced = block.eliminate(np.ones(len(block.count)))
        return (
            gj.propagate(forces, arc.satellites[0].orbit[0], "2020-01-01", 86400).position,
            gj.adjust(arc, forces)["gravity"].sigma,
            add_tiles(
                [np.zeros((1, 45, 45))],
                reduced.normal_rows()[0],
                np.arange(45)[None],
                (9,),
                0,
                Precision.DOUBLE,
            ),
            made(streaming.normal_product(reduced, vector)),
        )

    assert_fit_for_a_gpu(jax.jit(kernels).trace(arc, block), "syrk")
