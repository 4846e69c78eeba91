import gzip
import struct
import tarfile

import numpy as np
import pytest

from gracejax import DataWarning, InputError, read_level1
from gracejax.io import Level1, read_hdf5, write_level1
from gracejax.io.hdf5 import write_hdf5
from gracejax.io.instruments.observations import observations_of
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import ascii_names

START = 508680000
NAME = "KBR1B_2016-02-14_X_04.txt"


@pytest.fixture
def ranging(tmp_path):
    random = np.random.default_rng(0)
    columns = {name: random.normal(size=6) for name in ascii_names("KBR1B")}
    columns |= {name: np.full(6, 700) for name in columns if name.endswith("SNR")}
    columns |= {"gps_time": START + 5 * np.arange(6), "qualflg": np.array([0, 0, 1, 0, 128, 0])}
    write_level1(tmp_path / NAME, table := Level1("KBR1B", columns))
    return table, tmp_path / NAME


def assert_same(found, wanted):
    assert (found.product, list(found.columns)) == (wanted.product, list(wanted.columns))
    for name, column in wanted.columns.items():
        np.testing.assert_array_equal(found[name], column)


def test_every_container_gives_the_same_records(ranging, tmp_path):
    table, path = ranging
    (tmp_path / "renamed.gz").write_bytes(
        gzip.compress(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    )
    with tarfile.open(tmp_path / "day.tgz", "w:gz") as archive:
        archive.add(path, f"../{NAME}")
    write_products(tmp_path / "day.h5", [table])
    for name in (NAME, "renamed.gz", "day.tgz", "day.h5"):
        assert_same(read_level1(tmp_path / name, "KBR1B"), table)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-60], lambda text: text[:-4], lambda text: text[:-14] + " nan 00000000"]
)
def test_a_damaged_record_is_named_by_its_line(ranging, damage):
    path = ranging[1]
    lines = len(path.read_text().splitlines())
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"{NAME}, line {lines}"):
        read_level1(path)


def test_a_short_file_is_read_with_a_warning(ranging):
    path = ranging[1]
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.warns(DataWarning, match="5 records.*says 6"):
        assert len(read_level1(path)) == 5


def test_binary_files_equal_their_ascii_twins(data):
    paths = sorted(data("level1/grace-2003-09-14").glob("*.dat"))
    assert len(paths) == 41
    for path in paths:
        binary, text = read_level1(path), read_level1(path.parent / "asc" / f"{path.stem}.asc")
        assert set(binary.columns) == set(text.columns)
        for name, column in binary.columns.items():
            if column.dtype.kind == "f":
                np.testing.assert_allclose(
                    column, text[name], rtol=1e-6 if path.name[:3] in "AHK MAG TNK" else 1e-15
                )
            else:
                np.testing.assert_array_equal(column, text[name])


def test_a_cut_binary_file_is_refused(data, tmp_path):
    (tmp_path / "cut.dat").write_bytes(
        data("level1/grace-2003-09-14/KBR1B_2003-09-14_X_00.dat").read_bytes()[:-9]
    )
    with pytest.raises(InputError, match="ends inside this record"):
        read_level1(tmp_path / "cut.dat")


@pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
def test_the_daily_archives_give_a_days_observations(data):
    folder = data("level1/gracefo-2023-06-01")
    catalog = Catalog([folder], ("GNV1B", "GNI1B", "ACT1B", "SCA1B", "KBR1B", "LRI1B"))
    assert catalog.days == [738849600]
    k_band, laser = (observations_of(catalog.read(738849600), 738849600, kind) for kind in ("kbr", "lri"))
    assert [satellite.name for satellite in k_band.satellites] == ["C", "D"]
    assert k_band.satellites[0].acceleration.values[0, 0] == -2.77938114592582e-07
    # With their corrections, two independent instruments agree.
    assert np.abs(k_band.range_rate.values[:40:2] - laser.range_rate.values[::5]).max() < 3e-7
    masses = read_level1(folder / "gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz", "MAS1B", "C")
    assert masses["gas_mass_tnk1"][0] == 13.43510675514573
    assert "mass_thr" not in masses


def test_groops_files_keep_the_digits_of_their_time(tmp_path):
    head = b"B" + struct.pack("<Q", 10) + b"instrument" + struct.pack("<Q", 8) + b"20200123   "
    (tmp_path / "binary.dat").write_bytes(
        head + struct.pack("<qQQq4d", -9, 1, 1, 57432, 5 / 86400, 2e5, 0.25, 1e-3)
    )
    (tmp_path / "text.txt").write_text(
        "groops instrument version=20200123\n-9 1\n1\n57432.000057870370370370 2e5 0.25 1e-3\n"
    )
    for name in ("binary.dat", "text.txt"):
        table = read_level1(tmp_path / name)
        assert (table.gps_time[0], table.time_offset[0], table["range_rate"][0]) == (START + 5, 0, 0.25)


def test_hdf5_holds_no_nan_and_refuses_later_versions(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="not finite"):
        write_hdf5(tmp_path / "a.h5", "result", {"group": {"values": np.array([np.nan])}})
    assert not list(tmp_path.iterdir())
    with monkeypatch.context() as later:
        later.setattr("gracejax.io.hdf5.FORMAT_VERSION", 99)
        write_hdf5(tmp_path / "a.h5", "result", {})
    with pytest.raises(InputError, match="Upgrade"):
        read_hdf5(tmp_path / "a.h5")
