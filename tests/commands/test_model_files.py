"""`simulate` and `recover` share model files, and `recover` reads the housekeeping that it needs."""

import dataclasses

import numpy as np
import pytest
from provider_files import aod1b_day, put

import gracejax as gj
from gracejax.frames import gps_seconds
from gracejax.gravity import bundled_field
from gracejax.io.level1.archive import read_products, write_products
from gracejax.io.normals_file import read_normals

pytestmark = pytest.mark.slow
DEGREE = 8
SIZES = {"max_degree": DEGREE, "reference_degree": DEGREE, "report": False}
MIDNIGHT = gps_seconds("2020-01-01")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """One day, in which the reference's C22 grows by 2e-10 and the de-aliasing's C20 from 0 to 8e-10."""
    folder, field = tmp_path_factory.mktemp("models"), bundled_field(DEGREE)
    rows = [
        f"gfc {n} {m} {field.c[n, m]:.17e} {field.s[n, m]:.17e}"
        for n, m in zip(*np.tril_indices(DEGREE + 1), strict=True)
        if (n, m) != (2, 2)
    ]
    varying = [f"gfct 2 2 {field.c[2, 2]:.17e} {field.s[2, 2]:.17e} 20200101", f"trnd 2 2 {365.25 * 2e-10} 0"]
    head = [
        "begin_of_head",
        f"earth_gravity_constant {float(field.gm)!r}",
        f"radius {float(field.radius)!r}",
        f"max_degree {DEGREE}",
        "errors no",
        "tide_system zero_tide",
        "end_of_head",
    ]
    put(folder / "varying.gfc", "\n".join([*head, *rows[:5], *varying, *rows[5:], ""]))
    sets = np.zeros((9, 2, 3, 3))
    sets[:, 0, 2, 0] = 1e-10 * np.arange(9)
    put(folder / "AOD1B_2020-01-01_X_06.asc", aod1b_day(MIDNIGHT + 10800 * np.arange(9), sets))
    models = {"reference": folder / "varying.gfc", "dealiasing": [folder / "AOD1B_2020-01-01_X_06.asc"]}
    gj.commands.simulate(days=1, **SIZES, **models, out=folder / "mission")
    return folder / "mission"


def error_ratio(folder, simulated):
    found, truth = (gj.read_gravity_field(path) for path in (folder / "solution.gfc", simulated / "true.gfc"))
    sigma = np.stack([found.c_sigma, found.s_sigma])
    return np.sqrt(
        np.mean(((np.asarray(found.coefficients) - truth.coefficients)[sigma > 0] / sigma[sigma > 0]) ** 2)
    )


def test_the_models_of_the_simulation_are_removed_along_the_orbit(simulated, tmp_path):
    summary = gj.commands.recover(
        config=simulated / "recover.toml", accelerometer_temperature_bias="period", report=False, out=tmp_path
    )
    assert error_ratio(tmp_path, simulated) < 1.5
    assert summary["variance_factors"]["range_rate"] == pytest.approx(1, abs=0.1)
    term = summary["accelerometer_terms"]["C:accelerometer_temperature_bias"]
    assert (np.abs(term["value"]) < 3 * np.array(term["sigma"])).all()
    reference = gj.read_gravity_field(simulated / "reference.gfc")
    assert reference.c[2, 2] - bundled_field(2).c[2, 2] == pytest.approx(1e-10, rel=0.01)
    assert gj.read_gravity_field(tmp_path / "dealiasing_mean.gfc").c[2, 0] == pytest.approx(4e-10, rel=1e-6)


def test_saved_normals_tell_what_the_reference_added_on_their_day(simulated, tmp_path):
    reference = simulated.parent / "varying.gfc"
    gj.commands.simulate(days=2, **SIZES, reference=reference, out=tmp_path / "mission")
    gj.commands.recover(
        config=tmp_path / "mission/recover.toml", save_normals=True, report=False, out=tmp_path / "out"
    )
    first, second = (read_normals(path) for path in sorted(tmp_path.glob("out/normals/*.h5")))
    wanted = np.zeros((2, DEGREE + 1, DEGREE + 1))
    wanted[0, 2, 2] = 1e-10
    for normals, sign in ((first, -1), (second, 1)):
        restored = normals.with_variation_restored().apriori.coefficients - normals.apriori.coefficients
        np.testing.assert_allclose(restored, sign * wanted, atol=1e-14)


def recovered_from(change, simulated, folder):
    """The field from the simulated tables, with the tables that `change` gives for D's accelerometer."""
    tables = [table for path in (simulated / "data").iterdir() for table in read_products(path)]
    changed = [change(t) if (t.product, t.satellite) == ("ACT1B", "D") else [t] for t in tables]
    write_products(folder / "changed_1B_2020-01-01.h5", [table for each in changed for table in each])
    settings = {"config": simulated / "recover.toml", "report": False, "out": folder / "out"}
    return gj.commands.recover(folder / "changed_1B_2020-01-01.h5", **settings)


def test_the_data_of_one_accelerometer_give_a_field(simulated, tmp_path):
    with pytest.warns(gj.DataWarning, match="transplanted"):
        recovered_from(lambda table: [], simulated, tmp_path)
    assert error_ratio(tmp_path / "out", simulated) < 1.5


def test_the_sigmas_hold_an_error_of_ach1b_that_repeats_with_the_orbit(simulated, tmp_path):
    def with_wave(table):
        (orbit,) = (
            each
            for path in (simulated / "data").iterdir()
            for each in read_products(path)
            if (each.product, each.satellite) == ("GNV1B", "D")
        )
        thrice = np.sin(3 * np.arctan2(orbit["zpos"] * 1.12e-3, orbit["zvel"]))
        spoiled = table["lin_accl_x"] + 0.005 * table["lin_accl_x"].std() * thrice
        return [dataclasses.replace(table, product="ACH1B", columns=table.columns | {"lin_accl_x": spoiled})]

    recovered_from(with_wave, simulated, tmp_path)
    found, truth = (
        gj.read_gravity_field(path) for path in (tmp_path / "out/solution.gfc", simulated / "true.gfc")
    )
    assert (np.abs(found.c - truth.c)[2:, 0] < 3 * found.c_sigma[2:, 0]).all()
