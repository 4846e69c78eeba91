import csv
import json

import gravity_toolkit
import numpy as np
import pytest
import simulated_water as water
import xarray

import gracejax as gj
from gracejax.gravity import bundled_field, water_height
from gracejax.gravity.surface import water_height_factors
from gracejax.mass import FieldSeries, Filter, WaterHeight, destripe, suitable_filter

QUIET = {"report": False, "overwrite": True}
APRIL, OCTOBER = (
    f"level2/csr/GSM-2_{days}_GRAC_UTCSR_BB01_0600.gz" for days in ("2008092-2008121", "2008275-2008305")
)


def test_the_amazon_in_april_less_october(data, tmp_path):
    summary = gj.commands.mass(
        data(APRIL),
        subtract=data(OCTOBER),
        gaussian=300,
        point=[(-3, -60), (-3.5, -60.5)],
        out=tmp_path,
        report=False,
    )
    assert summary["points"][0] == [pytest.approx(0.811, rel=0.01)]
    with xarray.open_dataset(tmp_path / "water_height.nc") as grid:
        assert str(grid.time.values[0]).startswith("2008-04-16")
        assert float(grid.water_height.sel(lat=-3.5, lon=-60.5)[0]) == pytest.approx(
            summary["points"][1][0], rel=1e-6
        )


def test_water_heights_agree_with_gravity_toolkit(data):
    april, october = (gj.read_gravity_field(data(name)).coefficients for name in (APRIL, OCTOBER))
    change = np.array(april - october)
    latitude, longitude = np.arange(-85.0, 90, 17), np.arange(-170.0, 180, 25)
    love = gravity_toolkit.load_love_numbers(96, FORMAT="tuple")
    centimetres = gravity_toolkit.stokes_summation(
        *change, longitude, latitude, LMIN=2, LMAX=96, RAD=300, UNITS=1, LOVE=love
    ).T
    found = 100 * water_height(change, np.radians(latitude), np.radians(longitude), half_width=300e3)
    # It takes the Earth's mean radius, where we take that of the coefficients.
    assert np.abs(found - centimetres).max() < 0.005 * np.abs(centimetres).max()


def test_a_load_on_the_ellipsoid_comes_back_in_its_place_and_whole():
    """On a sphere, this peak would lie 0.15 degrees too far south, and hold 2 % too little."""
    height = water.holding(np.exp(-((water.distance(62.5, 100.5) / 700) ** 2)), 1000)
    change = water.coefficients(height, 60)
    found = WaterHeight(60).maps(change[None])[0]
    expected = height.reshape(180, 4, 360, 4).mean(axis=(1, 3))[::-1]
    assert np.abs(found - expected).max() < 0.01 * expected.max()
    assert np.sum(found * 4 * water.AREA.reshape(180, 4).sum(axis=1)[:, None]) / 1e9 == pytest.approx(
        1000, rel=0.003
    )
    (kernel,) = WaterHeight(60).point_kernels([62.5], [100.5])
    assert np.sum(kernel * change) == pytest.approx(found[152, 280], rel=1e-9)


def test_the_chosen_filter_is_nearly_the_best_for_the_true_error():
    random = np.random.default_rng(0)
    signal = np.array([water.coefficients(0.08 * water.random_water(random), 60) for _ in range(3)])
    noise, sigma = water.stripes(random, 3, 60)
    factors = water_height_factors(60)[:, None] * (np.arange(61)[:, None] >= 2)
    candidates = [Filter(), *(Filter(ddk=n) for n in range(1, 9)), *(Filter(1e5 * n) for n in range(1, 11))]
    chosen = []
    for level, stated in ((1, sigma / 3), (1, None), (20, 20 * sigma), (1e-3, 1e-3 * sigma)):
        changes = signal + level * noise
        series = FieldSeries(changes, ["month"] * 3, None, None if stated is None else np.array([stated] * 3))
        chosen.append(suitable_filter(series))
        errors = [np.linalg.norm(factors * (each(changes) - signal)) for each in (chosen[-1], *candidates)]
        assert errors[0] < 1.15 * min(errors)
    assert chosen[2].mean_gains(60)[30] < chosen[0].mean_gains(60)[30] and str(chosen[3]) == "none"


def test_maps_of_real_months_have_no_stripes_unless_they_are_asked_for(data, tmp_path):
    def pacific(**flags):
        summary = gj.commands.mass(data(APRIL), subtract=data(OCTOBER), out=tmp_path, **QUIET | flags)
        with xarray.open_dataset(tmp_path / "water_height.nc") as grid:
            sea = grid.sel(lat=slice(-40, 30), lon=slice(-150, -120))
            return summary["filter"], float(sea.water_height.std()), float(sea.water_height_sigma.mean())

    name, scatter, sigma = pacific()
    assert name.startswith("DDK") and scatter < 0.04 and 1 / 1.5 < scatter / sigma < 1.5
    name, scatter, _ = pacific(unfiltered=True)
    assert name == "none" and scatter > 1
    with pytest.raises(gj.InputError, match="unfiltered contradicts"):
        pacific(unfiltered=True, ddk=3)


def test_destriping_removes_what_is_smooth_in_each_parity_and_keeps_low_orders():
    degree = np.arange(41.0)[:, None]
    stripes = np.tril(np.broadcast_to((-1) ** degree * (1 + degree**2), (2, 41, 41)))
    filtered = destripe(stripes)
    np.testing.assert_array_equal(filtered[..., :5], stripes[..., :5])
    np.testing.assert_allclose(filtered[..., 5:31], 0, atol=1e-9)


def test_compare_matches_constants_and_tide_system(tmp_path):
    field, change = bundled_field(8), np.zeros((2, 9, 9))
    change[1, 5, 3] = 1e-10
    gj.io.write_gravity_field(tmp_path / "a.gfc", field.plus(change))
    gj.io.write_gravity_field(
        tmp_path / "b.gfc", field.with_tide_system("tide_free").with_constants(3.986004418e14, 6378137.0)
    )
    summary = gj.commands.compare(tmp_path / "a.gfc", tmp_path / "b.gfc", out=tmp_path / "out")
    np.testing.assert_allclose(summary["geoid_difference"], np.eye(9)[5] * 6378136.3e-10, atol=1e-8)


def test_names_from_files_stay_text(tmp_path):
    name = "=<script>$\\bad{$"
    outline = {"type": "Polygon", "coordinates": [water.box(-75, -50, -15, 5).tolist()]}
    (tmp_path / "basin.json").write_text(
        json.dumps({"type": "Feature", "properties": {"name": name}, "geometry": outline})
    )
    for month in (1, 2):
        gj.io.write_gravity_field(
            tmp_path / f"2020-0{month}.gfc", bundled_field(8).plus(np.tril(np.full((2, 9, 9), month * 1e-11)))
        )
    gj.commands.mass(tmp_path, basins=tmp_path / "basin.json", out=tmp_path / "out")
    assert "<script>" not in (tmp_path / "out/report.html").read_text()
    assert next(csv.reader((tmp_path / "out/series.csv").read_text().splitlines())) == [
        "file",
        "date",
        *(f"'{name} {rest}" for rest in ("(Gt)", "sigma (Gt)", "(cm)", "sigma (cm)", "noise (Gt)")),
    ]


def test_fields_go_to_pyshtools_and_back():
    field = bundled_field(8).with_sigmas(np.tril(np.full((2, 9, 9), 1e-12)))
    back = gj.GravityField.from_pyshtools(
        field.to_pyshtools().convert(normalization="schmidt", csphase=-1), "zero_tide"
    )
    np.testing.assert_allclose(back.coefficients, field.coefficients, rtol=1e-14)
    np.testing.assert_allclose(back.c_sigma, field.c_sigma, rtol=1e-14)
