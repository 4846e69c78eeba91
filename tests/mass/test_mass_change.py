import csv
import json

import gravity_toolkit
import numpy as np
import pytest
import xarray

import gracejax as gj
from gracejax.data.constants import JULIAN_YEAR
from gracejax.gravity import bundled_field, gaussian_weights, water_height
from gracejax.gravity.surface import analyze_grid
from gracejax.mass import Basin, basin_series, destripe, fit_trend

APRIL, OCTOBER = (
    f"level2/csr/GSM-2_{days}_GRAC_UTCSR_BB01_0600.gz" for days in ("2008092-2008121", "2008275-2008305")
)


def box(name, west, east, south, north):
    return Basin(name, [[np.array([[west, south], [east, south], [east, north], [west, north]], float)]])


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


@pytest.mark.slow
def test_greenland_loses_mass_as_forsberg_found(greenland, tmp_path):
    summary = gj.commands.mass(
        **greenland,
        gaussian=300,
        out=tmp_path,
    )
    assert summary["basins"]["all basins"]["trend_gt"] == pytest.approx(-265, abs=35)
    assert summary["min_degree"] == 1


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


def test_outlines_have_their_area_across_the_date_line_and_around_the_pole():
    cosine = np.cos(np.radians(np.arange(89.75, -90, -0.5)))[:, None]
    ring = np.c_[np.arange(-175.0, 180, 10), np.full(36, -70)]
    north = np.c_[np.arange(-180.0, 181, 30), np.full(13, 75)]
    cap = (1 - np.sin(np.radians(75))) / 2
    cases = [
        (10 / 360 * 0.25, box("date line", 175, -175, 0, 30)),
        ((1 - np.sin(np.radians(70))) / 2, Basin("cap", [[ring]])),
        (cap, Basin("open", [[north[:-1]]])),
        (cap, Basin("closed at the date line", [[north[::-1]]])),
        (cap, Basin("from 0 to 360", [[north + np.array([180, 0])]])),
        (cap, box("through the pole", -180, 180, 75, 90)),
        (0.25 - cap, Basin("with a hole", [[north * [1, 0.4], north]])),
        (0.75, box("wide band", -180, 180, -30, 90)),
    ]
    for share, basin in cases:
        assert np.sum(basin.coverage() * cosine) / (720 * cosine.sum()) == pytest.approx(share, rel=1e-3)


def test_neighboring_basins_get_back_their_own_layers():
    basins = [box("west", -75, -62, -12, 2), box("east", -62, -48, -12, 0)]
    grid = np.radians(np.arange(89.75, -90, -0.5)), np.radians(np.arange(-179.75, 180, 0.5))
    layers = np.asarray(analyze_grid(np.array([basin.coverage() for basin in basins]), *grid, 30))

    def smooth(values):
        return destripe(values) * gaussian_weights(30, 500e3)[:, None]

    found = basin_series(smooth(0.3 * layers[:1] - 0.1 * layers[1:]), smooth, basins)
    np.testing.assert_allclose(found.height, [[0.3, -0.1]], atol=1e-12)
    with pytest.raises(gj.InputError, match="cannot be told from its neighbors"):
        basin_series(layers[:1], smooth, basins + basins[:1])


def test_destriping_removes_what_is_smooth_in_each_parity_and_keeps_low_orders():
    degree = np.arange(41.0)[:, None]
    stripes = np.tril(np.broadcast_to((-1) ** degree * (1 + degree**2), (2, 41, 41)))
    filtered = destripe(stripes)
    np.testing.assert_array_equal(filtered[..., :5], stripes[..., :5])
    np.testing.assert_allclose(filtered[..., 5:31], 0, atol=1e-9)


def test_trend_and_seasons_come_back():
    years = np.arange(40) / 12 + 5
    fit = fit_trend(
        years * JULIAN_YEAR,
        3 - 2 * years + 5 * np.cos(2 * np.pi * (years - 0.25)) + np.sin(4 * np.pi * years),
    )
    np.testing.assert_allclose(fit, [-2, 0, 5, 365.25 / 4, 1], atol=1e-9)
    with pytest.raises(gj.InputError, match="ten or more"):
        fit_trend(years[:5] * JULIAN_YEAR, years[:5])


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
    outline = {"type": "Polygon", "coordinates": [box("", -75, -50, -15, 5).polygons[0][0].tolist()]}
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
        f"'{name} (Gt)",
    ]


def test_fields_go_to_pyshtools_and_back():
    field = bundled_field(8).with_sigmas(np.tril(np.full((2, 9, 9), 1e-12)))
    back = gj.GravityField.from_pyshtools(
        field.to_pyshtools().convert(normalization="schmidt", csphase=-1), "zero_tide"
    )
    np.testing.assert_allclose(back.coefficients, field.coefficients, rtol=1e-14)
    np.testing.assert_allclose(back.c_sigma, field.c_sigma, rtol=1e-14)
