"""Seeded property tests: what is written comes back, and damage never ends in a traceback."""

import csv
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies
from hypothesis.extra.numpy import arrays

import gracejax as gj
from gracejax.io.configuration import load_settings, resolved_toml
from gracejax.io.hdf5 import write_hdf5
from gracejax.io.level1.layouts import QUATERNION
from gracejax.io.tables import write_csv
from gracejax.settings.recover import RecoverSettings

FINITE = strategies.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False)
TEXT = strategies.text(strategies.characters(exclude_categories=["Cs", "Cc"]), max_size=20)
SAMPLES = (
    "gravity/unusual/g007_eigen_05c_coef",
    "gravity/unusual/eigen-6s4-split-between",
    "gravity/icgem-grids/JGM3.gdf",
    "level1/grace-2003-09-14/MAS1B_2003-09-14_A_00.dat",
    "level1/grace-2003-09-14/KBR1B_2003-09-14_X_00.dat",
    "level1/grace-2003-09-14/asc/GPS1B_2003-09-14_A_00.asc",
    "level1/grace-2003-09-14/asc/SCA1B_2003-09-14_A_00.asc",
    "level1/TN-01_SOE.txt",
    "level2/other/GSM-2_2023001-2023031_GRFO_CNESG_TSVD_0500.txt.gz",
    "level2/other/ITSG-Grace2018_n96_2008-04_head12.snx",
    "level2/other/TN-13_GEOC_CSR_RL0602.txt",
    "level2/other/TN-14_C30_C20_GSFC_SLR.txt",
    "level2/other/basins_GIS.json",
    "orbits/00orbit_icrf.txt",
    "orbits/SW_OPER_SP3ACOM_2__20221231T235942_20230101T235942_0201.sp3",
    "tables/grace_fo_macro_model.csv",
    "tides/AOD1B_2026-01-01_degree2_extract_07.asc",
    "tides/desaiscopolecoef_degree10.txt",
    "tides/fes2004_Cnm-Snm.dat.gz",
    "tides/hf-fes2004.dat",
)


@given(arrays(float, (2, 4, 4), elements=FINITE))
def test_icgem_round_trip(tmp_path, values):
    gj.io.write_gravity_field(tmp_path / "a.gfc", gj.GravityField(*np.tril(values)))
    field = gj.read_gravity_field(tmp_path / "a.gfc")
    np.testing.assert_array_equal([field.c, field.s], np.tril(values))


@given(
    arrays(float, (4, 5), elements=strategies.floats(-1, 1, allow_subnormal=False)),
    arrays(int, 5, elements=strategies.integers(0, 255)),
)
def test_level1_round_trip(tmp_path, values, flags):
    columns = {"gps_time": np.arange(5), **dict(zip(QUATERNION, values, strict=True)), "qualflg": flags}
    gj.io.write_level1(tmp_path / "a.txt", gj.io.Level1("SCA1B", columns))
    np.testing.assert_equal(gj.read_level1(tmp_path / "a.txt").columns, columns)


@given(arrays(float, (2, 3), elements=FINITE), TEXT)
def test_hdf5_and_csv_round_trip(tmp_path, values, text):
    write_hdf5(tmp_path / "a.h5", "result", {"group": {"values": values, "text": text}})
    np.testing.assert_equal(gj.io.read_hdf5(tmp_path / "a.h5")["group"], {"values": values, "text": text})
    write_csv(tmp_path / "a.csv", {"name": ["x" + text] * 3, "value": values[0]})
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert [(name, float(value)) for name, value in list(csv.reader(file))[1:]] == [
            ("x" + text, v) for v in values[0]
        ]


@given(strategies.integers(2, 720), strategies.floats(1e-9, 1e3), TEXT)
def test_configuration_round_trip(tmp_path, degree, sigma, name):
    settings = load_settings(
        RecoverSettings, None, {"data": [f"/x{name}"], "max_degree": degree, "position_sigma": sigma}
    )
    (tmp_path / "a.toml").write_text(resolved_toml(settings), encoding="utf-8")
    assert load_settings(RecoverSettings, tmp_path / "a.toml", {}) == settings


@pytest.mark.parametrize("name", SAMPLES)
@given(strategies.floats(0, 1), strategies.sampled_from([None, b"", b"x", b" ", b"\n", b"-", b"9"]))
def test_a_cut_or_mistyped_file_is_read_or_refused(data, tmp_path, name, place, typed):
    content = gj.io.text.read_bytes(data(name))
    content = (
        content
        if name.endswith((".dat", ".json")) and len(content) < 2e5
        else content[: content.rfind(b"\n", 0, 20000) + 1]
    )
    index = int(place * len(content))
    (tmp_path / "file").write_bytes(
        content[:index] + (b"" if typed is None else typed + content[index + 1 :])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gj.DataWarning)
        try:
            assert gj.commands.inspect(tmp_path / "file")["kind"]
        except gj.InputError as error:
            assert str(tmp_path / "file") in str(error) or "not a date" in str(error)
