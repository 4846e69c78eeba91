import shutil
from pathlib import Path

import erfa
import numpy as np
import pyshtools
import pytest
import simulated_water as water
import xarray

import gracejax as gj
from gracejax.gravity import bundled_field
from gracejax.gravity.surface import water_height_factors
from gracejax.mass import (
    DatedField,
    FieldErrors,
    FieldSeries,
    Filter,
    Replacement,
    WaterHeight,
)

POINT = (-3.5, -60.5)  # the center of a map cell
SMOOTH, FLAGS = Filter(500e3, True, 2, 2), {"gaussian": 500, "destripe": True, "ddk": 2}
FACTORS = water_height_factors(16)[:, None]


def at_point(changes):
    """By filtering and synthesis with pyshtools, which share nothing with the transposed filter of the propagation."""
    x, _, z = erfa.gd2gc(2, 0.0, np.radians(POINT[0]), 0.0)
    downward = (np.hypot(x, z) / 6378137) ** -(np.arange(17)[:, None] + 2.0)
    latitude = np.degrees(np.arctan2(z, x))
    return np.array(
        [
            pyshtools.expand.MakeGridPoint(downward * FACTORS * each, latitude, POINT[1])
            for each in SMOOTH(changes)
        ]
    )


def run(*files, out, **flags):
    return gj.commands.mass(
        *files, point=[POINT], out=out, overwrite=True, **{"report": False} | FLAGS | flags
    )


@pytest.mark.parametrize("kind", ["full covariance", "sigmas"])
def test_sigmas_of_a_point_and_the_map_agree_with_200_draws(
    kind, correlated, result_folder, static, tmp_path
):
    full = kind == "full covariance"
    draws = (
        correlated.draws
        if full
        else correlated.sigma * np.random.default_rng(2).normal(size=(200, 2, 17, 17))
    )
    folder = result_folder(tmp_path / "month", draws[0])
    summary = run(folder, subtract=static, normals=full, out=tmp_path / "out", report=full)
    assert summary["uncertainty"] == kind
    assert summary["point_sigmas"] == [[pytest.approx(at_point(draws).std(), rel=0.15)]]

    with xarray.open_dataset(tmp_path / "out/water_height.nc") as grids:
        sigma = grids.water_height_sigma[0]
        assert float(sigma.sel(lat=POINT[0], lon=POINT[1])) == pytest.approx(
            summary["point_sigmas"][0][0], rel=1e-6
        )
        ratio = WaterHeight(16, SMOOTH).maps(draws).std(axis=0) / sigma.values
        assert np.percentile(np.abs(ratio - 1), 98) < 0.15
        assert grids.attrs["uncertainty"] == kind


def test_cut_and_replaced_coefficients_leave_the_covariance(correlated):
    replaced, sigma = np.zeros((2, 11, 11), bool), correlated.sigma[:, :11, :11].copy()
    replaced[0, 2, 0], sigma[0, 2, 0] = True, 3e-11
    errors = FieldErrors(sigma, correlated.normal_matrix, correlated.numbering, replaced=replaced)
    expected, kernel = correlated.covariance.copy(), np.zeros((1, 2, 17, 17))
    expected[0], expected[:, 0], expected[0, 0] = 0, 0, 9e-22  # C20 comes first
    kernel[..., :11, :11] = np.random.default_rng(0).normal(size=(2, 11, 11))
    packed = kernel[0, *correlated.numbering.index]
    np.testing.assert_allclose(errors.variance(kernel[..., :11, :11]), packed @ expected @ packed, rtol=1e-9)
    np.testing.assert_allclose(errors.equations()[0] @ errors.covariance, np.eye(11**2 - 5), atol=1e-9)


def test_a_replacement_brings_its_own_sigma(correlated):
    series = FieldSeries.from_fields(
        [DatedField(bundled_field(16).with_sigmas(correlated.sigma), "a", (0, 1e6))]
    )
    note = Replacement(
        "note", np.array([[0, 1e6]]), np.array([[0], [2], [0]]), np.ma.ones((1, 1)), np.full((1, 1), 0.5)
    )
    assert series.replaced(note).sigmas[0, 0, 2, 0] == 0.5


def test_the_subtracted_field_adds_its_errors_to_the_months(correlated, tmp_path):
    for month in range(12):
        field = bundled_field(16).plus(correlated.draws[month]).with_sigmas(correlated.sigma)
        gj.io.write_gravity_field(tmp_path / f"2020-{month + 1:02}.gfc", field)
    water = WaterHeight(16, SMOOTH)
    alone = np.sqrt(FieldErrors(correlated.sigma).variance(water.point_kernels(*np.array(POINT)[:, None])))[0]
    excess = FieldSeries.from_fields(
        [gj.io.read_dated_field(path) for path in tmp_path.iterdir()]
    ).weights.excess
    for flags, shares in (
        ({"report": True}, np.full(12, 1 / 12)),
        ({"mean_period": ("2020-01-01", "2020-02-28")}, np.r_[0.5, 0.5, np.zeros(10)]),
        ({"subtract": tmp_path / "2020-01.gfc"}, np.eye(12)[0]),
    ):
        summary = run(tmp_path, out=tmp_path / "out", **flags)
        own = (summary["sigma_factor"] * alone * excess) ** 2
        expected = np.diag((np.eye(12) - shares) @ np.diag(own) @ (np.eye(12) - shares).T)
        np.testing.assert_allclose(np.square(summary["point_sigmas"][0]), expected, rtol=1e-5)
    summary = run(tmp_path / "2020-02.gfc", subtract=tmp_path / "2020-01.gfc", out=tmp_path / "out")
    assert summary["point_sigmas"] == [[pytest.approx(alone * np.sqrt(2))]]


def test_sigmas_that_understate_the_stripes_are_scaled_to_the_noise_of_the_open_ocean():
    random = np.random.default_rng(0)
    signal = np.array([water.coefficients(0.08 * water.random_water(random) * water.LAND, 40)] * 24)
    noise, sigma = water.stripes(random, 24, 40)
    series = FieldSeries(signal + noise, ["month"] * 24, None, np.array([sigma / 4] * 24))
    heights = WaterHeight(40, Filter(300e3, min_degree=2))
    squares = np.mean((heights.maps(noise) / heights.grids(series).sigma) ** 2, axis=(0, 2))
    assert np.sqrt(np.average(squares, weights=np.cos(np.radians(np.arange(-89.5, 90))))) == pytest.approx(
        1, abs=0.15
    )


def test_sigmas_stand_in_with_a_warning_where_the_normals_are_not_the_fields(
    correlated, result_folder, static, tmp_path
):
    folder = result_folder(tmp_path / "month", correlated.draws[0], damping=0.5)
    with pytest.warns(gj.DataWarning, match="not the solution of its saved normals"):
        assert run(folder, subtract=static, out=tmp_path / "out")["uncertainty"] == "sigmas"
    with pytest.raises(gj.InputError, match="Give the result folder"):
        run(folder / "normals/2020-01-01.h5", subtract=static, out=tmp_path / "out")
    shutil.rmtree(folder / "normals")
    with pytest.warns(gj.DataWarning, match="--save-normals"):
        assert run(folder, subtract=static, out=tmp_path / "out")["uncertainty"] == "sigmas"


def test_a_combination_brings_its_covariance_and_its_date(static, tmp_path):
    normals = Path(__file__).parents[1] / "compatibility/version_1/normals.h5"
    gj.commands.combine(normals, iterations=1, report=False, out=tmp_path / "month")
    alone = shutil.copy(tmp_path / "month/solution.gfc", tmp_path / "renamed.gfc")
    assert gj.io.read_dated_field(alone).span == tuple(
        map(gj.frames.gps_seconds, ("2020-01-01", "2020-01-02"))
    )
    summary = run(tmp_path / "month", subtract=static, out=tmp_path / "out")
    assert (summary["uncertainty"], summary["dates"]) == ("full covariance", ["2020-01-01"])


def test_restore_adds_the_product_of_each_month(correlated, static, tmp_path):
    for month, days in enumerate(("2020001-2020031", "2020032-2020060")):
        change = correlated.draws[month]
        gj.io.write_gravity_field(
            tmp_path / f"gsm/GSM-2_{days}_TEST_0600.gfc", bundled_field(16).plus(change)
        )
        product = gj.GravityField(
            *correlated.draws[month + 2], tide_system="tide_free"
        )  # which must not count
        gj.io.write_gravity_field(tmp_path / f"gad/GAD-2_{days}_TEST_0600.gfc", product)
    fields, out = tmp_path / "gsm", tmp_path / "out"
    summary = run(fields, subtract=static, restore=tmp_path / "gad", out=out)
    np.testing.assert_allclose(
        summary["points"][0], at_point(correlated.draws[:2] + correlated.draws[2:4]), rtol=1e-6
    )
    with pytest.raises(gj.InputError, match="no month for GSM-2_2020032"):
        run(fields, restore=min((tmp_path / "gad").iterdir()), out=out)
    with pytest.raises(gj.InputError, match="holds whole fields"):
        run(fields, restore=fields, out=out)


def test_fields_series_and_grids_convert_to_xarray(correlated):
    field = bundled_field(16).with_sigmas(correlated.sigma)
    assert field.to_xarray().s.sel(degree=3, order=1) == field.s[3, 1]
    back = gj.GravityField.from_xarray(field.to_xarray())
    np.testing.assert_array_equal([back.c, back.s, back.s_sigma], [field.c, field.s, field.s_sigma])
    assert (back.gm, back.radius, back.tide_system) == (field.gm, field.radius, "zero_tide")

    time = np.array([gj.frames.gps_seconds(f"2020-0{month}-15") for month in (1, 2)], float)
    series = FieldSeries(correlated.draws[:2], ["a", "b"], time, np.array([correlated.sigma] * 2))
    february = gj.GravityField.from_xarray(series.to_xarray().sel(time="2020-02-15"))
    np.testing.assert_array_equal(february.coefficients, correlated.draws[1])
    with pytest.raises(gj.InputError, match="not one field"):
        gj.GravityField.from_xarray(series.to_xarray())
    cell = WaterHeight(16, SMOOTH).grids(series).to_xarray().sel(lat=POINT[0], lon=POINT[1])
    np.testing.assert_allclose(cell.water_height, at_point(series.coefficients), rtol=1e-6)
    assert (cell.water_height_sigma > 0).all()
