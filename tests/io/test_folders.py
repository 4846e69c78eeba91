"""Folders that hold more than a command needs."""

import gzip
import tarfile

import numpy as np
import pytest

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.gravity import bundled_field
from gracejax.io.choice import aod1b_files, monthly_field_files
from gracejax.io.level1.catalog import Catalog
from gracejax.mass import DatedField, FieldSeries
from gracejax.mass.series import Replacement

JANUARY, FEBRUARY = "2010001-2010031", "2010032-2010059"


def month(folder, product, span, c22, release="0600", kind="BB01"):
    field = bundled_field(2) if product == "GSM" else gj.GravityField(np.zeros((3, 3)), np.zeros((3, 3)))
    change = np.zeros((2, 3, 3))
    change[0, 2, 2] = c22
    path = folder / f"{product}-2_{span}_GRAC_TEST_{kind}_{release}.gfc"
    gj.io.write_gravity_field(path, field.plus(change))
    return path


def heights(*paths, out):
    return gj.commands.mass(*paths, point=[(0, 0)], report=False, overwrite=True, out=out)


def test_mass_takes_the_newest_gsm_of_each_month_and_names_the_rest(tmp_path):
    right = [month(tmp_path, "GSM", JANUARY, 0), month(tmp_path, "GSM", FEBRUARY, 1e-11)]
    expected = heights(*right, out=tmp_path / "out")["points"]
    rest = [month(tmp_path, "GSM", JANUARY, 1e-8, "0005"), month(tmp_path, "GAC", JANUARY, 1e-10)]
    with pytest.warns(DataWarning):
        summary = heights(tmp_path, out=tmp_path / "out")
    assert summary["points"] == expected
    assert all(path.name in " ".join(summary["warnings"]) for path in rest)

    month(tmp_path, "GSM", JANUARY, 0, kind="BA01")
    with pytest.warns(DataWarning), pytest.raises(InputError, match=r"BA01.* and .*BB01.* one month"):
        heights(tmp_path, out=tmp_path / "out")


def test_itsg_months_go_by_their_release_and_notes_are_no_fields(tmp_path):
    names = (
        "ITSG-Grace2018_n96_2008-01.gfc",
        "ITSG-Grace2016_n96_2008-01.gfc",
        "TN-14_C30_C20.txt",
        "README",
    )
    for name in names:
        (tmp_path / name).touch()
    with pytest.warns(DataWarning, match="newer release: ITSG-Grace2016"):
        assert monthly_field_files([tmp_path]) == [tmp_path / names[0]]
    (tmp_path / names[0].replace("96", "60")).touch()
    with pytest.raises(InputError, match=r"n60.* and .*n96.* one month"):
        monthly_field_files([tmp_path])


def test_de_aliasing_products_make_a_series_alone_but_not_among_whole_fields(tmp_path):
    first, _ = month(tmp_path, "GAC", JANUARY, 0), month(tmp_path, "GAC", FEBRUARY, 1e-11)
    assert heights(tmp_path, out=tmp_path / "out")["fields"] == 2
    with pytest.raises(InputError, match=r"renamed\.gfc holds only changes"):
        heights(
            first.rename(tmp_path / "renamed.gfc"), month(tmp_path, "GSM", FEBRUARY, 0), out=tmp_path / "out"
        )


def test_every_month_that_a_note_lacks_is_named():
    days = {"first": 0, "second": 30, "third": 60}
    series = FieldSeries.from_fields(
        [DatedField(bundled_field(2), n, (d * 86400.0,) * 2) for n, d in days.items()]
    )
    note = Replacement("note", np.zeros((1, 2)), np.array([[0], [2], [0]]), np.ma.zeros((1, 1)))
    with pytest.raises(InputError, match="no month for second, third:"):
        series.replaced(note)


def aod1b(folder, day, release, value):
    folder.mkdir(exist_ok=True)
    path = folder / f"AOD1B_2010-01-{day:02}_X_{release:02}.asc.gz"
    text = f"DATA SET 01: 1 COEFFICIENTS FOR 2010-01-{day:02} 00:00:00 OF TYPE glo\n 2 0 {value} 0\n"
    path.write_bytes(gzip.compress(text.encode()))
    return path


def c20(*paths):
    return np.asarray(gj.io.read_aod1b(aod1b_files(paths)).coefficients)[:, 0, 2, 0].tolist()


def test_the_newest_aod1b_wins_wherever_it_lies(tmp_path):
    with tarfile.open(tmp_path / "AOD1B_2010-01_07.tgz", "w:gz") as archive:
        for day in (1, 2):
            path = aod1b(tmp_path / "loose", day, 7, day)
            archive.add(path, f"month/{path.name}")
            archive.add(path, f"month/._{path.name}")
            path.unlink()
    assert c20(tmp_path / "AOD1B_2010-01_07.tgz") == [1, 2]
    assert gj.commands.inspect(tmp_path / "AOD1B_2010-01_07.tgz")["kind"] == "AOD1B"
    aod1b(tmp_path / "z", 2, 6, 9)
    with pytest.warns(DataWarning, match=r"RL07 has the same days: AOD1B_2010-01-02_X_06"):
        assert c20(tmp_path) == [1, 2]
    aod1b(tmp_path / "z", 3, 6, 3)
    (tmp_path / "AOD1B_ATM_S2_06.asc").write_text("tides")
    with pytest.warns(DataWarning) as caught:
        assert c20(tmp_path) == [1, 2, 3]
    assert all(words in " ".join(str(w.message) for w in caught) for words in ("ATM_S2", "RL06 and RL07"))


def test_two_aod1b_files_of_one_day_and_release_must_agree(tmp_path):
    aod1b(tmp_path / "a", 1, 7, 1), aod1b(tmp_path / "b", 1, 7, 1)
    assert c20(tmp_path) == [1]
    aod1b(tmp_path / "b", 1, 7, 2)
    with pytest.raises(InputError, match=r"a.AOD1B.* and .*b.AOD1B.* different values"):
        c20(tmp_path)


def ranging(folder, date, release):
    """A KBR1B whose range rate tells its release."""
    folder.mkdir(exist_ok=True)
    path = folder / f"KBR1B_{date}_X_{release:02}.txt"
    time = gj.frames.gps_seconds(date) + np.arange(0, 50, 5)
    gj.io.write_level1(
        path, gj.io.Level1("KBR1B", {"gps_time": time, "range_rate": np.full(10, float(release))})
    )
    return path


def test_the_newest_level_1_release_wins_from_a_monthly_archive_or_a_loose_file(tmp_path):
    def releases(*paths):
        catalog = Catalog(paths, ["KBR1B"])
        return [[table["range_rate"][0] for table in catalog.read(day)] for day in catalog.days]

    monthly = tmp_path / "grace_1B_2010-01_03.tar.gz"
    with tarfile.open(monthly, "w:gz") as archive:
        for day in (1, 2, 3):
            path = ranging(tmp_path, f"2010-01-0{day}", 3)
            archive.add(path, path.name)
            path.unlink()
    assert releases(tmp_path) == releases(monthly) == [[3], [3], [3]]
    for date in ("2010-01-02", "2010-01-04", "2010-02-01"):
        ranging(tmp_path / "a", date, 2)
    ranging(tmp_path / "z", "2010-02-01", 3)
    with pytest.warns(DataWarning, match="RL03 has the same days: KBR1B of RL02"):
        assert releases(tmp_path) == [[3], [2], [3]]
