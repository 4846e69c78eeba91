import h5py
import numpy as np
import pytest
import simulated_water as water
import xarray

import gracejax as gj
from gracejax.mass import Basin, FieldErrors, FieldSeries, Mascons, estimate_mascons, estimate_mass
from gracejax.mass.pixels import pixels

EARTH_AREA = 5.10065622e14 * (6378136.3 / 6378137) ** 2  # of GRS80, at the radius of the coefficients


def box(name, *sides):
    return Basin(name, [[water.box(*sides)]])


@pytest.fixture(scope="module")
def coarse():
    return Mascons.equal_area(1500e3).split_at_coasts()


def test_every_layout_covers_the_earth_once(coarse):
    cells = Mascons.equal_area()
    np.testing.assert_allclose(cells.area, EARTH_AREA / len(cells), rtol=1e-8)
    assert np.sqrt(cells.area[0]) == pytest.approx(333e3, rel=0.01)
    assert np.minimum(coarse.land_share, 1 - coarse.land_share).max() < 0.1
    np.testing.assert_allclose(np.bincount(coarse.cell, coarse.area), EARTH_AREA / (coarse.cell.max() + 1))

    polygons = Mascons.from_polygons([box("west", -90, -60, 0, 30), box("east", -60, -30, 0, 30)], 1500e3)
    np.testing.assert_allclose(
        polygons.split_at_coasts().area[:2], water.AREA[240:360].sum() * 120, rtol=1e-5
    )
    regional = Mascons.from_centers(np.array([0.0, 0, 5]), np.array([10.0, 15, 12]), 1500e3)
    assert regional.area[:3].max() < 1e12
    assert regional.owner[180, 380] == 0  # at 0.25 N, 10.25 E
    for layout in (cells, coarse, polygons, regional):
        np.testing.assert_allclose(layout.shares.sum(axis=0), 1, atol=1e-9)

    with pytest.raises(gj.InputError, match="'b' overlaps"):
        Mascons.from_polygons([box("a", 0, 30, 0, 30), box("b", 20, 35, 0, 30)])
    with pytest.raises(gj.InputError, match="too close"):
        Mascons.from_centers(np.array([0.0, 0, 5]), np.array([10.0, 10, 12]))


def test_mascons_are_the_means_of_the_water_with_honest_sigmas(coarse):
    random = np.random.default_rng(0)
    truth = np.array([0.1 * water.random_water(random) for _ in range(8)])
    truth -= truth.mean(axis=0)
    series = water.observed(np.array([water.coefficients(each, 16) for each in truth]), random)
    volumes = (truth * water.AREA).reshape(8, 360, 2, 720, 2).sum(axis=(2, 4)).reshape(
        8, -1
    ) @ coarse.shares.T
    regions = coarse.overlap([box("Africa", 10, 40, -20, 20)])
    found = estimate_mascons(coarse, series, regions=regions)
    synthesis = gj.mass.WaterHeight(16).maps(series.coefficients)[:, ::-1].repeat(2, axis=1).repeat(2, axis=2)
    plain = (synthesis.reshape(8, -1) * pixels().area) @ coarse.shares.T
    assert np.linalg.norm(found.height * coarse.area - volumes) < np.linalg.norm(plain - volumes)
    assert 0.58 < np.mean(np.abs(found.height - volumes / coarse.area) < found.sigma) < 0.78
    assert np.abs(found.height @ coarse.area / EARTH_AREA).max() < 1e-6  # mass is conserved
    np.testing.assert_allclose(found.volume, found.height @ regions.T, rtol=1e-6)
    assert found.to_xarray().mascon_height.shape == (8, len(coarse))


def test_mass_and_mascons_give_one_series_from_normals_that_undo_a_regularization(
    correlated, result_folder, static, amazon, tmp_path
):
    truth = 0.1 * water.random_water(np.random.default_rng(0))
    change = (water.coefficients(truth, 16) + correlated.draws[0]) * (np.arange(17) >= 2)[:, None]
    flags = {"subtract": static, "basins": amazon}
    summary = gj.commands.mascons(
        result_folder(tmp_path / "damped", change, damping=0.5),
        cell_size=1500,
        out=tmp_path / "mascons",
        **flags,
    )
    gj.commands.mass(result_folder(tmp_path / "free", change), report=False, out=tmp_path / "mass", **flags)
    assert summary["weights"] == "normals"
    ours, theirs = (gj.io.read_hdf5(tmp_path / name / "result.h5") for name in ("mascons", "mass"))
    for key in ("series", "series_sigmas"):
        np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-3)
    expected = water.gigatons(truth, water.inside(water.box(-75, -50, -15, 4)))
    assert abs(ours["series"][0, 0] - expected) < 2 * ours["series_sigmas"][0, 0]
    with xarray.open_dataset(tmp_path / "mascons/mascons.nc") as file:
        pixel = file.sel(lat=-5.25, lon=-60.25)
        mascon = file.sel(mascon=int(pixel.mascon_number))
        assert float(pixel.water_height[0]) == pytest.approx(float(mascon.mascon_height[0]), rel=1e-6)
        assert np.hypot(float(mascon.mascon_lat) + 5.25, float(mascon.mascon_lon) + 60.25) < 10


def test_the_noise_of_a_region_is_that_of_the_normal_matrix(correlated):
    errors = FieldErrors(correlated.sigma, correlated.normal_matrix, correlated.numbering)
    signal = water.coefficients(0.1 * water.random_water(np.random.default_rng(0)), 16) * (
        correlated.sigma > 0
    )
    # Each month comes twice, with opposite noise. The estimator is linear, so half their difference is its noise.
    changes = np.repeat(np.random.default_rng(1).normal(size=(100, 1, 1, 1)), 2, axis=0) * signal
    changes += np.stack([correlated.draws[:100], -correlated.draws[:100]], axis=1).reshape(changes.shape)
    found = estimate_mass(
        FieldSeries(changes - changes.mean(axis=0), ["month"] * 200, None), water.RIVERS, lambda _: errors
    )
    stated = np.sqrt(np.mean(found.budget.noise**2 + found.budget.low_degrees**2, axis=0))
    np.testing.assert_allclose(np.std(found.mass[::2] - found.mass[1::2], axis=0) / 2, stated, rtol=0.25)


def test_normals_that_do_not_determine_the_field_still_give_mascons(coarse, correlated):
    rows = np.random.default_rng(0).normal(size=(150, correlated.numbering.size)) / 1e-10
    truth = np.random.default_rng(1).normal(size=len(coarse)) * np.where(coarse.on_land, 0.2, 0.01)
    truth -= truth @ coarse.area / EARTH_AREA
    on_grid = (truth @ coarse.shares).reshape(360, 720).repeat(2, axis=0).repeat(2, axis=1)
    change = water.coefficients(on_grid, 16) * (np.arange(17) >= 2)[:, None]
    errors = FieldErrors(correlated.sigma, rows.T @ rows, correlated.numbering)
    assert errors.covariance is None
    found = estimate_mascons(coarse, FieldSeries(change[None], ["month"], None), lambda _: errors)
    assert np.corrcoef(found.height[0], truth)[0, 1] > 0.8


def test_each_polygon_gets_a_series_and_the_ocean_what_is_restored(
    correlated, result_folder, amazon, tmp_path
):
    layer = water.with_ocean(0.2 * water.inside(water.box(-75, -50, -15, 4)))
    change = water.coefficients(layer, 16) * (np.arange(17) >= 2)[:, None]
    months = [
        result_folder(tmp_path / f"{i}", i * change + correlated.draws[i], f"2020-0{i + 1}") for i in (0, 1)
    ]
    flags = {"polygons": amazon, "region": "ocean", "cell_size": 1500, "normals": False, "report": False}
    flags |= {"out": tmp_path / "out", "overwrite": True}

    def changes(**more):
        summary = gj.commands.mascons(months, **flags, **more)
        assert summary["weights"] == "sigmas"
        areas = [facts["area"] for facts in summary["basins"].values()]
        return np.diff(gj.io.read_hdf5(tmp_path / "out/result.h5")["series"])[:, 0] * 1e9 / areas

    ocean, basin = changes()
    assert basin == pytest.approx(0.2, rel=0.15)
    for month in (0, 1):  # 5 cm of air and water on the whole sea floor
        product = gj.GravityField(*water.coefficients(0.05 * month * ~water.LAND, 16))
        gj.io.write_gravity_field(tmp_path / f"gad/GAD_2020-0{month + 1}.gfc", product)
    assert changes(restore=tmp_path / "gad")[0] - ocean == pytest.approx(0.05, rel=0.04)
    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.raises(gj.InputError, match="Lower --inversion-degree"),
    ):
        patch.setattr("gracejax.recovery.memory._control_group_limits", lambda: [1000])
        changes()


def test_centers_are_read_from_netcdf_4_and_csv(tmp_path):
    with h5py.File(tmp_path / "centers.nc", "w") as file:
        file["mascon_lat"], file["mascon_lon"] = [10.0, -20.0], [350.0, 5.0]
    (tmp_path / "centers.csv").write_text("Longitude (deg);Latitude (deg)\n350;10\n5;-20\n")
    for name in ("centers.nc", "centers.csv"):
        np.testing.assert_array_equal(gj.io.read_mascon_centers(tmp_path / name), [[10, -20], [350, 5]])
    (tmp_path / "centers.csv").write_text("latitude,longitude\n0,0\n350,10\n")
    with pytest.raises(gj.InputError, match=r"line 3: .* out of range"):
        gj.io.read_mascon_centers(tmp_path / "centers.csv")
    (tmp_path / "centers.nc").write_bytes(b"CDF\x01\0\0")
    with pytest.raises(gj.InputError, match="damaged"):
        gj.io.read_mascon_centers(tmp_path / "centers.nc")
