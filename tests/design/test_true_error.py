import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.integrate import quad

from gracejax import InputError, commands
from gracejax.data.constants import EARTH_RADIUS, GM_EARTH, JULIAN_YEAR
from gracejax.design import Bathtub, DragBudget, FormalErrors, Mission, Status, quick_look, sweep
from gracejax.design.arc_series import ArcSeries, to_complex, to_real
from gracejax.design.errors_by_order import blocks_of
from gracejax.dynamics import Pair
from gracejax.forces import ShortPeriodProcess, TideErrors
from gracejax.gravity import Numbering
from gracejax.gravity.surface import analyze_grid, gaussian_weights, water_height_factors
from gracejax.mass import Basin
from gracejax.mass.pixels import pixels
from gracejax.sensors import Accelerometer, KBand

MISSION = Mission(Pair.on_repeat_orbit(76, 5, np.radians(89), 220e3), 5 * 86400.0, KBand(), Accelerometer())
OUTLINE = [[-75, -15], [-45, -15], [-50, 5], [-75, 5], [-75, -15]]


def test_the_series_of_arcs_is_the_sum_of_turned_arcs():
    numbering, frequency, series = Numbering(2, 4), 2e-5, ArcSeries(np.array([4.3, 1.6]), 85e3, -6.2)
    kind, _, order = numbering.index

    def product(arc, part, frequency=frequency):
        """Of functions on a ring of points, which each arc turns; each part has other points."""
        longitude = np.arange(7.0 + part)[:, None] ** 2 + arc * series.turn
        design = numbering.index[1] * np.cos(order * longitude - kind * np.pi / 2)
        return design.T @ design * np.exp(2j * np.pi * frequency * arc * series.duration)

    @jax.jit
    def summed(products):
        total = series.summed(to_complex(products, numbering, numbering), numbering, numbering, frequency)
        return to_real(to_real(total, numbering).conj().T, numbering).conj().T

    wanted = sum(product(arc, 0) for arc in (1, 2, 3)) + product(4, 1) - product(1, 2)
    np.testing.assert_allclose(
        summed(np.array([product(0, part).real for part in range(3)])), wanted, atol=1e-9
    )

    values = np.random.default_rng(0).normal(size=(numbering.size, 6))
    terms = [(1, 1, 0), (1, 2, 0), (1, 3, 0), (1, 4, 1), (-1, 1, 2)]
    wanted = sum(sign * product(arc, part, 0).real @ values[:, arc] for sign, arc, part in terms)
    products = to_complex(np.array([product(0, part).real for part in range(3)]), numbering, numbering)
    applied = series.applied(products[None], numbering, numbering, values[None])
    np.testing.assert_allclose(to_real(applied[:, None], numbering)[:, 0], wanted, atol=1e-9)


@pytest.mark.slow
def test_aliasing_of_the_plain_solution_is_that_of_full_scale_runs():
    errors = quick_look(
        dataclasses.replace(MISSION, aliasing=[ShortPeriodProcess(), TideErrors()], plain=True), 20
    )
    bands = [np.linalg.norm(errors.geoid_error[first : first + 5]) for first in (6, 11, 16)]
    # The RMS of six runs, from `experiments/design/true_error.py inline`.
    np.testing.assert_allclose(
        [*bands, errors.water_height_error()], [0.144e-3, 0.232e-3, 0.229e-3, 23.07e-3], rtol=0.25
    )
    np.testing.assert_allclose(errors.noise.variance + errors.aliasing.variance, errors.variance, rtol=1e-9)
    assert errors.aliasing.water_height_error() > 5 * errors.noise.water_height_error()


@pytest.mark.slow
def test_given_series_alias_as_the_process_that_they_are_drawn_from():
    process = ShortPeriodProcess(max_degree=5, correlation="gaussian")
    mission = dataclasses.replace(MISSION, aliasing=process, plain=True)
    drawn = [dataclasses.replace(mission, aliasing=process.draw(0, 5 * 86400, seed)) for seed in range(60)]
    mean = np.mean([quick_look(each, 4).aliasing.geoid_error ** 2 for each in drawn], axis=0)
    np.testing.assert_allclose(np.sqrt(mean), quick_look(mission, 4).aliasing.geoid_error, rtol=0.2)
    with pytest.raises(InputError, match="within any series"):
        quick_look(dataclasses.replace(mission, aliasing=process.draw(0, 5 * 86400), duration=6 * 86400.0), 4)


@pytest.mark.slow
def test_gradients_of_the_true_error_against_finite_differences():
    pair = Pair(430e3, 1.5, 200e3, node=0.4, phase=0.5)
    aliasing = ShortPeriodProcess(max_degree=5), TideErrors(max_degree=4)
    drag = DragBudget(compensation=0.2, scale_noise=Bathtub(1e-3, 1e-3, 1.0), delta_v=50.0)
    mission = Mission(pair, 2.3 * 86400, KBand(), Accelerometer(), 0.02, aliasing, drag).as_arrays()
    numbers, rebuilt = ravel_pytree(mission)
    both = jax.jit(jax.value_and_grad(lambda own: jnp.log(quick_look(rebuilt(own), 4).water_height_error())))
    gradient = np.asarray(both(numbers)[1])
    matters = np.abs(gradient * numbers) > 1e-3
    assert np.isfinite(gradient).all() and matters.sum() >= 15
    for weight in np.random.default_rng(0).uniform(size=(2, len(numbers))):
        # Every number that matters adds a like share to the change of the error, so that none hides behind another.
        step = 1e-7 * weight * matters / np.where(matters, gradient, 1)
        above, below = (float(both(numbers + sign * step)[0]) for sign in (1, -1))
        assert (above - below) / 2 == pytest.approx(step @ gradient, rel=1e-4 / matters.sum())


def test_the_error_of_a_basin_is_that_of_its_series():
    numbering, basin = Numbering(2, 8), Basin("box", [[np.array(OUTLINE, float)]])
    smoothing = gaussian_weights(8, 500e3)[:, None]
    unit = np.asarray(numbering.unpack(np.eye(numbering.size))) * water_height_factors(8)[:, None]
    layer = np.asarray(analyze_grid(basin.coverage(), pixels().latitude, pixels().longitude, 8))
    height = np.tensordot(unit * smoothing, layer, 3) / np.sum(layer * smoothing * layer)
    # Errors that do not depend on longitude: one field, turned by every multiple of 20 degrees.
    kind, degree, order = numbering.index
    phase = np.radians(np.arange(0, 360, 20))[:, None] * order + np.sin(degree * order)
    fields = np.cos(phase - kind * np.pi / 2) / degree
    covariance = fields.T @ fields
    blocks, status = blocks_of(jnp.asarray(covariance), 8), np.zeros((), int)
    for errors in (FormalErrors(blocks, status), FormalErrors(blocks, status, covariance)):
        assert errors.basin_error(basin, 500e3) == pytest.approx(np.linalg.norm(fields @ height))


def test_lifetime_is_that_of_the_fuel_and_of_the_decay():
    acceleration, lifetime = jax.jit(DragBudget().acceleration), jax.jit(DragBudget.lifetime)
    assert 1e-12 < acceleration(400e3) / (0.5 * 0.0055 * 7670**2) < 4e-12  # the density of published models

    def seconds_per_metre(altitude):
        return np.sqrt(GM_EARTH / (EARTH_RADIUS + altitude) ** 3) / (2 * acceleration(altitude))

    decay = lifetime(DragBudget(), 450e3)
    assert decay == pytest.approx(quad(seconds_per_metre, 150e3, 450e3, epsrel=1e-3)[0], rel=0.15)
    assert lifetime(DragBudget(delta_v=100.0), 450e3) - decay == pytest.approx(100 / acceleration(450e3))
    assert lifetime(DragBudget(), DragBudget().lowest_altitude()) == pytest.approx(5 * JULIAN_YEAR, rel=1e-3)


def test_a_short_lived_design_is_an_error_and_a_marked_cell():
    mission = dataclasses.replace(MISSION, drag=DragBudget())
    assert sweep(mission, {"altitude": [350e3, 462e3]}, 4).status.tolist() == [
        Status.SHORT_LIVED,
        Status.FEASIBLE,
    ]
    with pytest.raises(InputError, match=r"At 350 km the orbit lasts .* Fly at 4\d\d km"):
        quick_look(mission.with_values({"altitude": 350e3}), 4)


@pytest.mark.slow
def test_drag_puts_the_best_altitude_for_a_basin_inside_its_bounds(tmp_path):
    (tmp_path / "box.json").write_text(json.dumps({"type": "Polygon", "coordinates": [OUTLINE]}))
    flags = {"noise": "nggm", "drag": True, "lifetime": 0.0, "max_degree": 12, "days": 10}
    flags |= {"cost": "basin", "basins": tmp_path / "box.json"}
    best = commands.design_optimize(
        out=tmp_path / "best", vary=["altitude=250:700"], starts=2, steps=20, **flags
    )
    grid = commands.design_sweep(out=tmp_path / "grid", vary=["altitude=250:700:46"], report=False, **flags)
    assert 300 < grid["best"]["altitude"] < 650
    assert best["best"]["altitude"] == pytest.approx(grid["best"]["altitude"], abs=20)
    assert (
        best["cost"]
        == pytest.approx(best["basin_errors"]["basin 1"])
        == pytest.approx(grid["cost"], rel=0.02)
    )
    (other,) = best["alternatives"]
    assert other["cost"] >= best["cost"] and other["pairs"][0]["lifetime"] > 0
    assert "Trade-off" in (tmp_path / "best/report.html").read_text()


def test_wrong_arguments_are_named():
    with pytest.raises(InputError, match="aliasing takes"):
        dataclasses.replace(MISSION, aliasing=TideErrors(max_degree=2).draw())
    with pytest.raises(InputError, match="position_sigma"):
        dataclasses.replace(MISSION, position_sigma=0.0)
    with pytest.raises(InputError, match="compensation from 0 to 1"):
        DragBudget(compensation=2.0)
