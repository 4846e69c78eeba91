import numpy as np
import pytest

import gracejax as gj
from gracejax.arcs import gridding
from gracejax.frames import EarthRotationAngle, environment_at
from gracejax.io.instruments.observations import observations_of
from gracejax.signal.grid import DAILY

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
SP3 = "orbits/SW_OPER_SP3ACOM_2__20221231T235942_20230101T235942_0201.sp3"


@pytest.mark.slow
def test_inspect_opens_every_product_orbit_and_model(data):
    folders = ("closed-loop", "density", "gravity", "level1", "level2", "orbits", "tables", "tides")
    paths = [path for folder in folders for path in sorted(data(folder).rglob("*")) if path.is_file()]
    # The monthly series are alike, and the mass tests read them through.
    paths = [
        path for i, path in enumerate(paths) if path.parent.name not in ("csr", "jpl", "itsg") or i % 12 == 0
    ]
    found = {path.name: gj.commands.inspect(path) for path in paths}
    assert all(description["kind"] for description in found.values())
    assert (found[SP3[7:]]["records"], found[SP3[7:]]["end"]) == (8640, "2023-01-01T23:59:50")
    assert (found["00orbit_icrf.txt"]["records"], found["00orbit_icrf.txt"]["end"]) == (
        2880,
        "2008-07-03T23:59:30",
    )
    assert found["GSM-2_2023001-2023031_GRFO_CNESG_TSVD_0500.txt.gz"]["tide_system"] == "tide_free"
    assert found["SA_DNS_POD_2024_05_v02.zip"]["start"] == "2024-05-01T00:00:18"


def test_sp3_fields_that_touch_are_cut_by_column(data):
    orbit = gj.read_level1(data(SP3))
    np.testing.assert_allclose(
        [orbit["xpos"][0], orbit["yvel"][0], orbit["zvel"][0]], [-4062483.9362, -19.5137444, -7623.1763217]
    )


def test_sinex_agrees_with_the_icgem_file_of_its_month(data):
    sinex = gj.io.read_sinex(data("level2/other/ITSG-Grace2018_n96_2008-04_head12.snx"))
    month = gj.io.read_dated_field(data("level2/itsg/ITSG-Grace2018_n96_2008-04.gfc.gz"), max_degree=3)
    np.testing.assert_allclose(sinex.field.coefficients, month.field.coefficients, rtol=1e-11)
    assert sinex.span == month.span
    assert (sinex.matrix[3, 0], sinex.matrix[1, 1]) == (-7.71553518601682e20, 1.27311724116274e23)


def test_technical_notes(data):
    zonals = gj.io.read_zonals(data("level2/other/TN-14_C30_C20_GSFC_SLR.txt"))
    assert zonals.values[0].tolist() == [-4.8416934147454e-04, None]
    geocenter = gj.io.read_geocenter(data("level2/other/TN-13_GEOC_CSR_RL0602.txt"))
    assert geocenter.values[0].tolist() == [5.120437146e-10, 2.897447347e-10, -6.826708442e-11]


def test_a_kinematic_orbit_off_the_grid_keeps_its_covariances(tmp_path):
    def circle(seconds):
        angle = 1.1e-3 * np.asarray(seconds)
        return 6.9e6 * np.stack([np.cos(angle), 0 * angle, np.sin(angle)], axis=-1)

    tables = []
    for name in ("L09", "L10"):
        lines = ["#dP2016  2 14  0  0  3.25000000     300", "%c M  cc GPS"]
        for second in np.arange(3.25, 3000, 10):
            lines.append(f"*  2016  2 14  0 {int(second // 60):2d} {second % 60:11.8f}")
            lines.append(f"P{name}" + "".join(f"{value / 1e3:14.6f}" for value in circle(second)))
            lines.append(f"EP  {10:4d} {20:4d} {30:4d} {0:7d} {5000000:8d} {0:8d} {0:8d} {0:8d}")
        (tmp_path / "orbit.sp3").write_text("\n".join(lines) + "\nEOF\n")
        tables.append(gj.read_level1(tmp_path / "orbit.sp3"))
    satellite = observations_of(tables, 508680000, "none").satellites[0]
    environment = environment_at(508680000, DAILY.extended_time, EarthRotationAngle())
    orbit, valid = gridding.observed_orbit(satellite, environment)
    rotation = environment.rotation[DAILY.inside]
    assert np.flatnonzero(valid)[[0, -1]].tolist() == [1, 598]
    np.testing.assert_allclose(
        np.einsum("eij,ej->ei", rotation, orbit[:, :3])[valid], circle(DAILY.time[valid]), atol=5e-3
    )
    whitening, usable = gridding.position_whitening(satellite, environment, slice(0, DAILY.steps, 60))
    covariance = rotation[60].T @ (1e-4 * np.array([[1, 1, 0], [1, 4, 0], [0, 0, 9]])) @ rotation[60]
    np.testing.assert_allclose(whitening[1] @ covariance @ whitening[1].T, np.eye(3), atol=1e-12)
    assert usable.sum() == 11
