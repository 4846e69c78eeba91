"""The inversion for regional mass, in closed loops and on real series."""

import itertools
import json

import numpy as np
import pytest
import simulated_water as water
from scipy import sparse

import gracejax as gj
from gracejax.gravity.surface import water_height_factors
from gracejax.mass import Basin, FieldSeries, estimate_mass
from gracejax.mass.basins import coverages
from gracejax.mass.ice_sheets import out_to_the_coast
from gracejax.mass.loads import Loads

NOTES = {"tn13": "TN-13_GEOC_CSR_RL0602.txt", "tn14": "TN-14_C30_C20_GSFC_SLR.txt"}
GIA = "GRAVIS-2B_COSTG_0200_GIA_ICE-6G_D_VM5a_0001.gz"


def test_loads_have_the_coefficients_and_the_covariance_of_their_pixels():
    loads = Loads(gj.gravity.Numbering(0, 12).index, 12)
    random = np.random.default_rng(0)
    heights = np.zeros(360 * 720)
    (chosen,) = np.nonzero(random.random(len(heights)) < 1e-3)
    heights[chosen] = random.random(len(chosen))
    each = loads.analyze(
        sparse.csr_array((np.ones(len(chosen)), (range(len(chosen)), chosen)), (len(chosen), 259200))
    )
    finer = heights.reshape(360, 720).repeat(2, axis=0).repeat(2, axis=1)
    expected = (water.coefficients(finer, 12) * water_height_factors(12)[:, None])[*loads.index]
    np.testing.assert_allclose(each @ heights[chosen], expected, atol=1e-3 * np.abs(expected[1:]).max())
    covariance = np.zeros((len(loads),) * 2, order="F")
    loads.write_covariance(heights, covariance)
    dense = each * (heights / loads.weight)[chosen] @ each.T
    np.testing.assert_allclose(np.tril(covariance), np.tril(dense), atol=1e-12 * dense.max())


@pytest.mark.slow
def test_ice_sheets_a_river_basin_and_the_ocean_come_back_within_4_percent(data):
    drainage = gj.io.read_basins(data("level2/other/basins_GIS.json"))
    height, regions = water.ice_and_rivers([rings for basin in drainage for rings in basin.polygons])
    years = (np.arange(120) - 59.5) / 12
    series = water.observed(
        np.multiply.outer(years, water.coefficients(height, 60)), np.random.default_rng(0)
    )
    basins = [basin for basin, _ in regions]
    as_drawn = coverages(basins)
    found = estimate_mass(
        series, sparse.vstack([out_to_the_coast(basins, as_drawn)[0], as_drawn[[-1]]], "csr")
    )
    truth = np.array([water.gigatons(height, inside) for _, inside in regions])
    print("True and found trends, and sigmas:", truth, found.fit.trend, found.fit.trend_sigma)
    np.testing.assert_allclose(found.fit.trend[:-1], truth, rtol=0.04)
    # The outline of the ice cuts through the signal, as the data see it.
    assert abs(found.fit.trend[-1] - truth[-1]) < 2 * found.fit.trend_sigma[-1]
    assert found.trend_budget.leakage[-1] > 5 * found.trend_budget.leakage[0]


@pytest.mark.slow
def test_the_months_of_simulated_series_lie_within_one_sigma_two_times_in_three():
    """experiments/mass/coverage.py has 200 series, which are enough to judge the trends too."""
    random = np.random.default_rng(0)
    hydrology = water.Hydrology(random, 60, 40)
    series, mass, trend = hydrology.draw(random, 120)
    found = estimate_mass(series, hydrology.basins)
    assert 0.58 < np.mean(np.abs(found.mass - mass) < found.sigma) < 0.78
    assert np.mean(np.abs(found.fit.trend - trend) < 2 * found.fit.trend_sigma) > 0.8


def test_the_budget_holds_the_gia_model_the_low_degrees_and_the_baseline():
    random = np.random.default_rng(0)
    uplift = water.with_ocean(water.holding(water.LAND * (water.LATITUDE < -60), 100))
    rate = gj.GravityField(*water.coefficients(uplift, 12))
    signal = np.multiply.outer(np.arange(48) / 12, -2 * water.coefficients(uplift, 12))
    series = water.observed(signal, random)
    series = series.less(series.coefficients[0])
    regions = [Basin.named(name) for name in ("antarctica", "ocean", "land")]
    first = np.eye(48)[0]
    found = estimate_mass(series.less_rate(rate, series.time[0]), regions, baseline=first)
    assert found.fit.trend[0] == pytest.approx(-300, abs=3 * found.trend_budget.noise[0])
    assert found.trend_budget.gia[0] == pytest.approx(20, rel=0.05)
    assert found.budget.gia[-1, 0] == pytest.approx(20 * 47 / 12, rel=0.05)
    np.testing.assert_allclose(found.fit.trend_sigma, np.linalg.norm(found.trend_budget, axis=0))
    np.testing.assert_allclose(found.mass[:, 1], -found.mass[:, 2], atol=0.01)
    assert not found.mass[0].any() and not found.sigma[0].any()
    assert (found.budget.low_degrees[1:] > 0).all()

    second = gj.GravityField(*water.coefficients(0.5 * uplift, 12))
    found = estimate_mass(series.less_rate(rate, series.time[0], second), regions[:1], baseline=first)
    assert found.trend_budget.gia[0] == pytest.approx(50, rel=0.05)
    with pytest.raises(gj.InputError, match="holds whole fields"):
        estimate_mass(series.less(-np.asarray(gj.gravity.bundled_field(12).coefficients)), regions)


@pytest.mark.slow
def test_the_csr_series_gives_jpl_s_greenland_and_the_ocean_s_gain(data, tmp_path):
    other = data("level2/other")
    files = [path for path in data("level2/csr").iterdir() if path.name < "GSM-2_2022"]
    summary = gj.commands.mass(
        files + [other / name for name in (*NOTES.values(), GIA)],
        max_degree=60,
        region=["greenland", "ocean"],
        basins=other / "basins_GIS.json",
        report=False,
        out=tmp_path,
    )
    basins = summary["basins"]
    print(json.dumps({name: basins[name] for name in ("greenland", "ocean")}))
    year, jpl, sigma = np.loadtxt(data("series/greenland_mass_200204_202112.txt"), comments="HDR").T
    cycles = [wave(2 * np.pi * k * year) for k in (1, 2) for wave in (np.cos, np.sin)]
    trend = np.linalg.lstsq(np.c_[year, year**0, *cycles] / sigma[:, None], jpl / sigma)[0][0]
    assert basins["greenland"]["trend_gt"] == pytest.approx(trend, abs=15)
    assert basins["all basins"]["trend_gt"] == pytest.approx(trend, abs=15)
    assert len(summary["taken_to_the_coast"]) == 7
    assert 1.8 < basins["ocean"]["trend_mm"] < 2.5


@pytest.mark.slow
def test_three_centers_differ_by_their_stated_noise_in_2008(data):
    """The centers share their leakage and the technical notes, so those parts of the budget cannot show."""
    other = data("level2/other")
    rivers = {basin.name: basin for basin in gj.io.read_basins(other / "basins_rivbas.json")}
    basins = [Basin.named("greenland"), Basin.named("ocean"), *rivers.values()]
    found = []
    for center in ("csr", "jpl", "itsg"):
        paths = data(f"level2/{center}").glob("*_2008*")
        series = FieldSeries.from_fields([gj.io.read_dated_field(path, max_degree=60) for path in paths])
        series = series.replaced(gj.io.read_geocenter(other / NOTES["tn13"]))
        series = series.replaced(gj.io.read_zonals(other / NOTES["tn14"]))
        found.append(estimate_mass(series.less(series.coefficients.mean(axis=0)), basins))
    pairs = list(itertools.combinations(found, 2))
    squares = np.mean([(a.mass - b.mass) ** 2 for a, b in pairs], axis=(0, 1))
    ratio = np.sqrt(squares / np.mean([a.budget.noise**2 + b.budget.noise**2 for a, b in pairs], axis=(0, 1)))
    elbe = 2 + list(rivers).index("Elbe River")
    small, large = (
        np.sqrt(np.mean(ratio[chosen] ** 2)) for chosen in (found[0].area < 2e11, found[0].area > 5e11)
    )
    print("Greenland, the ocean, the Elbe, small and large basins:", *ratio[[0, 1, elbe]], small, large)
    assert (np.abs(np.log([*ratio[[0, 1, elbe]], small, large])) < np.log(1.5)).all()
