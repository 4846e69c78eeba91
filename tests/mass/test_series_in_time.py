"""What `mass` does with the time of each field, and with the corrections that go by it."""

import csv
import shutil

import numpy as np
import pytest
import simulated_water as water
import xarray

import gracejax as gj
from gracejax.frames import gps_seconds
from gracejax.gravity import bundled_field
from gracejax.mass import DatedField, FieldSeries, Replacement
from gracejax.report.series_figures import Timeline

C20 = float(bundled_field(2).c[2, 0])
UNIT = np.zeros((2, 3, 3))
UNIT[0, 2, 0] = 1e-10
# The water at the pole for UNIT: M / (4 pi b^2 rho) (a / b)^2 5 / (1 + k) P20, with k = -0.30253.
AT_POLE = (
    5.9724e24 / (4e3 * np.pi * 6356751.6**2) * (6378136.3 / 6356751.6) ** 2 * 5 / 0.69747 * 5**0.5 * 1e-10
)
HEAD = "modelname {}\nearth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 2\ntide_system zero_tide\n"


def icgem(path, *records, header=""):
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        HEAD.format("model") + header + "end_of_head\n" + "".join(f"{each}\n" for each in records)
    )
    return path


def months_of_2008():
    edges = [gps_seconds(f"{np.datetime64('2008-01') + i}-01") for i in range(13)]
    return np.c_[edges[:-1], edges[1:]]


def write_tn14(path, c20):
    days = months_of_2008() / 86400 + 51544.5
    rows = [
        f"{a} 2008 {value:.15e} 0 0.15 NaN NaN NaN {b} 2008\n"
        for (a, b), value in zip(days, c20, strict=True)
    ]
    path.write_text("Made up\nProduct:\n" + "".join(rows))
    return path


def write_tn13(path):
    days = [str(np.datetime64(np.datetime64("2008-01") + i, "D")).replace("-", "") for i in range(13)]
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text(
        "".join(
            f"GRCOF2 1 {order} {i}e-11 0 4e-11 4e-11 {days[i]}.0000 {days[i + 1]}.0000\n"
            for i in range(12)
            for order in (0, 1)
        )
    )
    return path


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "gracejax.commands.gravity.series_corrections.cache_folder", lambda: tmp_path / "cache"
    )
    usual = {"point": [(90, 0)], "report": False, "out": tmp_path / "out", "overwrite": True}
    return lambda *files, **flags: gj.commands.mass(*files, **usual | flags)


def test_a_model_that_varies_is_subtracted_at_the_time_of_each_month(run, write_year, tmp_path):
    months = write_year(tmp_path / "months", lambda years: (2 * np.sin(2 * np.pi * years) + years) * UNIT)
    field = bundled_field(2)
    constant = [f"gfc 2 {m} {field.c[2, m]:.17e} {field.s[2, m]:.17e}" for m in (1, 2)]
    terms = [f"gfct 2 0 {C20!r} 0 20080101", "trnd 2 0 1e-10 0", "asin 2 0 2e-10 0 1.0"]
    model = icgem(tmp_path / "model.gfc", *terms, *constant)
    np.testing.assert_allclose(run(months, subtract=model)["points"], 0, atol=1e-8)
    with pytest.raises(gj.InputError, match="needs the date of each field"):
        run(shutil.copy(months / "test_2008-01.gfc", tmp_path / "undated.gfc"), subtract=model)
    with pytest.raises(gj.InputError, match="holds a whole field"):
        run(months, gia=model)
    # As a month of its own, it is evaluated in the middle of that month.
    july = run(shutil.copy(model, tmp_path / "model_2008-07.gfc"), subtract=months / "test_2008-07.gfc")
    np.testing.assert_allclose(july["points"], 0, atol=1e-8)


def test_a_mean_field_gets_the_mean_of_a_note(run, write_year, tmp_path):
    months = write_year(tmp_path / "months", lambda _: 0 * UNIT)
    gj.io.write_gravity_field(tmp_path / "mean_2008-01_2008-12.gfc", bundled_field(2))
    note = write_tn14(tmp_path / "note.txt", C20 + 1e-10 * np.arange(12))
    (found,) = run(months, subtract=tmp_path / "mean_2008-01_2008-12.gfc", tn14=note)["points"]
    mean = np.average(np.arange(12), weights=np.diff(months_of_2008())[:, 0])
    np.testing.assert_allclose(found, (np.arange(12) - mean) * AT_POLE, rtol=1e-3)


def test_gia_may_come_as_coefficients_or_as_trends(run, write_year, tmp_path):
    months = write_year(tmp_path / "months", lambda _: 0 * UNIT)
    rates = icgem(tmp_path / "rates.gfc", "gfc 2 0 3e-11 0", "gfc 2 2 0 0")
    trends = icgem(tmp_path / "trends.gfc", "gfct 2 0 0 0 20000101", "trnd 2 0 3e-11 0", "gfc 2 2 0 0")
    for path in (rates, trends):
        (fit,) = run(months, gia=path, min_degree=0)["point_fits"]
        assert fit["trend"] == pytest.approx(-0.3 * AT_POLE, rel=1e-3)
        assert fit["trend_sigma"] == pytest.approx(0.2 * 0.3 * AT_POLE, rel=1e-3)
    with pytest.raises(gj.InputError, match="rates are zero"):
        run(months, gia=icgem(tmp_path / "zero.gfc", "gfc 2 2 0 0"))


@pytest.mark.parametrize(
    ("name", "header", "first", "after"),
    [
        ("a.gfc", "time_period_of_data 20080201 - 20080229\n", "2008-02-01", "2008-03-01"),
        (
            "a_2009-01.gfc",
            "time_period_of_data:  2008-02-03 - 2008-02-20 (mid: 20080211)\n",
            "2008-02-03",
            "2008-02-21",
        ),
        ("SW_EGF_20190901T000000_20190930T235959_0101.gfc", "", "2019-09-01", "2019-10-01"),
        ("mean_2004-01_2009-12.gfc", "", "2004-01-01", "2010-01-01"),
        ("issued_20190901.gfc", "", None, None),
    ],
)
def test_the_span_comes_from_the_header_or_the_name(name, header, first, after, tmp_path):
    span = gj.io.read_dated_field(icgem(tmp_path / name, "gfc 2 2 0 0", header=header)).span
    assert span == (first and (gps_seconds(first), gps_seconds(after)))


def test_two_fields_of_one_time_never_count_twice(run, write_year, tmp_path):
    months = write_year(tmp_path / "months", lambda years: years * UNIT)
    expected = run(months)["points"]
    shutil.copy(months / "test_2008-03.gfc", months / "zz_2008-03 (copy).gfc")
    with pytest.warns(gj.DataWarning, match=r"the same field: zz_2008-03 \(copy\)"):
        assert run(months)["points"] == expected
    gj.io.write_gravity_field(tmp_path / "other_2008-05-03_2008-05-17.gfc", bundled_field(2))
    with (
        pytest.warns(gj.DataWarning),
        pytest.raises(gj.InputError, match=r"test_2008-05.* and other_.* same time"),
    ):
        run(months, tmp_path / "other_2008-05-03_2008-05-17.gfc")
    # These two months of GRACE are both sound.
    spans = [
        tuple(map(gps_seconds, days)) for days in (("2015-04-01", "2015-05-01"), ("2015-04-12", "2015-05-12"))
    ]
    assert len(FieldSeries.from_fields([DatedField(bundled_field(2), "", span) for span in spans]).names) == 2


def test_the_rows_of_a_note_serve_the_fields_that_they_overlap():
    day = 86400.0
    spans = day * np.array([[0, 31], [15, 46], [73, 104]])
    note = Replacement("note", spans, np.array([[0], [2], [0]]), np.ma.array([[1.0], [2], [3]]))

    def served(begin, end):
        series = FieldSeries.from_fields([DatedField(bundled_field(2), "field", (begin * day, end * day))])
        return series.replaced(note).coefficients[0, 0, 2, 0]

    assert [served(0, 31), served(15, 46), served(31, 61), served(74, 76)] == [1, 2, 2, 3]
    assert served(36, 78) == pytest.approx((10 * 2 + 5 * 3) / 15)
    with pytest.raises(gj.InputError, match="no month for field"):
        served(103, 133)


def test_corrections_are_found_and_regional_trends_of_grace_need_them(run, write_year, tmp_path):
    months = write_year(tmp_path / "months", lambda _: 0 * UNIT, "ITSG-Grace2018_n2_2008-{month:02}")
    with pytest.raises(
        gj.InputError, match=r"without --tn13 and --tn14 and --gia .* --tn13 none --tn14 none"
    ):
        run(months, region="ocean")
    with pytest.raises(gj.InputError, match="without --gia"):
        gj.commands.mascons(months, tn13="none", tn14="NONE", cell_size=3000, out=tmp_path / "mascons")
    assert set(run(months)["corrections"].values()) == {"none"}

    write_tn13(tmp_path / "cache/data/tn13/TN-13_GEOC_CSR_RL06.3.txt")
    write_tn14(months / "zonals.txt", np.full(12, C20))
    icgem(months / "ICE-6G_D.gfc", "gfc 2 0 3e-11 0", "gfc 2 2 0 0")
    summary = run(months, region="ocean")
    assert [summary["corrections"][kind] for kind in ("tn13", "tn14", "gia")] == [
        *("TN-13_GEOC_CSR_RL06.3.txt", "zonals.txt", "ICE-6G_D.gfc")
    ]
    assert (summary["fields"], summary["min_degree"]) == (12, 1)
    assert {row["state"] for row in summary["inputs"]} == {"used"}
    assert "TN-13_GEOC" in (tmp_path / "out/config.toml").read_text()

    with pytest.warns(gj.DataWarning, match="--gia says otherwise: ICE-6G_D"):
        summary = run(months, tn13="none", gia="none")
    assert (summary["corrections"]["tn13"], summary["corrections"]["gia"]) == ("none", "none")
    with pytest.warns(gj.DataWarning):
        assert run(config=shutil.copy(tmp_path / "out/config.toml", tmp_path))["points"] == summary["points"]
    # What was downloaded is not for fields of other missions, or for simulated ones.
    assert run(write_year(tmp_path / "simulated", lambda _: 0 * UNIT))["corrections"]["tn13"] == "none"
    write_tn13(months / "a.txt"), write_tn13(months / "b.txt")
    with pytest.raises(gj.InputError, match="each a Technical Note 13"):
        run(months)


def test_a_stored_configuration_with_a_margin_still_runs(run, write_year, tmp_path):
    write_year(tmp_path / "months", lambda years: years * UNIT)
    stored = 'format_version = 1\ncommand = "mass"\nfiles = ["months"]\ngaussian = 0.0\nsea_margin = 300.0\n'
    (tmp_path / "config.toml").write_text(stored)
    with pytest.warns(gj.DataWarning, match="sea_margin has no effect"):
        summary = run(config=tmp_path / "config.toml")
    assert summary["point_fits"][0]["trend"] == pytest.approx(AT_POLE, rel=1e-3)


def test_a_bad_month_is_named_and_the_files_say_how_they_were_made(run, tmp_path):
    time = water.monthly_times(40)
    years = (time - (time[0] + time[-1]) / 2) / water.YEAR
    melt = water.coefficients(water.with_ocean(water.holding(water.LAND * (water.LATITUDE < -60), -1000)), 10)
    noise, sigma = water.stripes(np.random.default_rng(0), 40, 10)
    noise[33] *= 3000
    for month in np.delete(np.arange(40), [10, 11]):
        change = (years[month] + 0.5 * years[month] ** 2 / 2 + 2 * (month >= 24)) * melt + noise[month]
        field = bundled_field(10).plus(change * (sigma > 0)).with_sigmas(sigma)
        gj.io.write_gravity_field(tmp_path / f"months/{gj.frames.iso_time(time[month])[:7]}.gfc", field)
    flags = {"acceleration": True, "tidal_alias": True, "step": "2005-01-01", "ddk": 5, "report": True}
    with pytest.warns(gj.DataWarning, match=r"far outside their errors: 2005-10\.gfc"):
        summary = run(tmp_path / "months", region=["antarctica", "ocean"], **flags)
    assert summary["outliers"] == ["2005-10.gfc"]
    ice = summary["basins"]["antarctica"]
    np.testing.assert_allclose(
        [ice["trend_gt"], ice["acceleration_gt"], *ice["steps_gt"]], [-1000, -500, -2000], rtol=0.04
    )
    assert ice["trend_cm"] == pytest.approx(ice["trend_gt"] * 1e11 / ice["area"])
    ocean = summary["basins"]["ocean"]
    assert ocean["trend_mm"] == pytest.approx(ocean["trend_gt"] / 361.8, rel=0.005)
    row = next(csv.DictReader((tmp_path / "out/series.csv").read_text().splitlines()))
    assert float(row["ocean (mm)"]) == pytest.approx(10 * float(row["ocean (cm)"]))

    with xarray.open_dataset(tmp_path / "out/water_height.nc") as file:
        assert file.water_height.encoding["zlib"] and file.steps.dims == ("step", "lat", "lon")
        assert [str(day)[:10] for day in file.time_bounds[0].values] == ["2003-01-01", "2003-02-01"]
        assert file.attrs["source_fields"].split()[:2] == ["2003-01.gfc", "2003-02.gfc"]
        assert (file.attrs["filter"], file.attrs["corrections"][:10]) == ("DDK5", "tn13: none")
        assert file.attrs["baseline"] == "the mean of 38 fields from 2003-01-01 to 2006-04-30"
    assert "water_height" in gj.commands.inspect(tmp_path / "out/water_height.nc")["content"]


def test_no_line_is_drawn_through_a_gap():
    series = FieldSeries(np.zeros((5, 2, 3, 3)), ["month"] * 5, water.monthly_times(6)[[0, 1, 2, 4, 5]])
    drawn = Timeline(series, series.weights, gj.mass.TrendModel()).broken(np.arange(5.0))
    np.testing.assert_array_equal(drawn, [0, 1, 2, np.nan, 3, 4])
