"""Each file found is used, superseded, not needed or not understood."""

import dataclasses
import json

import numpy as np
import pytest
from provider_files import aod1b_day, classic_binary, groops_text, put, put_archive

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.cli.application import application
from gracejax.io import ledger
from gracejax.io.instruments.days import ObservedDays
from gracejax.io.level1 import catalog
from gracejax.io.level1.products import new_product
from gracejax.io.level1.quality import flag_counts
from gracejax.settings import RecoveryOptions

DATE, TIME = "2020-01-01", np.arange(0.0, 100, 10)
START = gj.frames.gps_seconds(DATE)
RADIUS, SMALL = 7e6, 2.0**-20  # which make a file's mark a possible position, or acceleration


def product(kind, letter, value=1.0, flags=0, start=START):
    values = {
        "xpos": RADIUS + value,
        "range_rate": value,
        "lin_accl_x": SMALL * value,
        "quatangle": SMALL * value,
    }
    return new_product(kind, start, TIME, values | {"GRACE_id": letter, "coord_ref": "E", "qualflg": flags})


def jpl(folder, kind, letter, value=1.0, flags=0, release="04"):
    path = put(folder / f"{kind}_{DATE}_{letter}_{release}.txt", "")
    gj.io.write_level1(path, product(kind, letter, value, flags))
    return path


def graz(folder, satellite, name, value, date=DATE):
    kind, width = {"kinematicOrbitCovariance": (-5, 6), "attitude": (-7, 4), "nonConservativeForces": (-8, 3),
                   "neutralDensity_ACC": (-1, 1)}.get(name, (-6, 9))  # fmt: skip
    value = {-6: RADIUS + value, -5: value}.get(kind, SMALL * value)
    text = groops_text(kind, gj.frames.gps_seconds(date), TIME - 2e-7, value * np.eye(1, width).repeat(10, 0))
    return put(folder / name / f"{satellite}_{name}_{date}.txt.gz", text)


def read(*paths, **options):
    """The first day, the state of each file by its name, and the ledger."""
    with ledger.recording() as notes:
        (day,) = ObservedDays(paths, RecoveryOptions(**options))[0]
    return day, {ledger.short_name(row["file"]): row["state"] for row in notes.rows()}, notes


@pytest.fixture
def pair(tmp_path):
    for letter in "CD":
        for kind in ("GNV1B", "ACT1B", "SCA1B"):
            jpl(tmp_path, kind, letter)
    jpl(tmp_path, "KBR1B", "Y")
    return tmp_path


@pytest.fixture
def with_graz(pair):
    names = (
        "kinematicOrbit",
        "reducedDynamicOrbit",
        "kinematicOrbitCovariance",
        "attitude",
        "nonConservativeForces",
    )
    for number in (1, 2):
        for value, name in enumerate((*names, "neutralDensity_ACC"), 2):
            graz(pair, f"GRACEFO-{number}", name, 10 * number + value)
    return pair


@pytest.mark.parametrize(
    ("orbits", "positions", "covariances"),
    [("auto", [12, 22], [14, 24]), ("jpl", [1, 1], []), ("reduced-dynamic", [13, 23], [])],
)
def test_kinematic_orbits_pair_with_jpl_and_win_unless_others_are_asked_for(
    with_graz, orbits, positions, covariances
):
    day, states, _ = read(with_graz, orbits=orbits)
    assert [(data.name, data.orbit.values[0, 0] - RADIUS) for data in day.satellites] == list(
        zip("CD", positions, strict=True)
    )
    assert [
        data.orbit_covariance.values[0, 0] for data in day.satellites if data.orbit_covariance
    ] == covariances
    assert {(data.acceleration.values[0, 0], data.attitude.values[0, 0]) for data in day.satellites} == {
        (SMALL, SMALL)
    }
    assert states[f"GNV1B_{DATE}_D_04.txt"] == ("used" if orbits == "jpl" else "superseded")
    assert states[f"GRACEFO-1_attitude_{DATE}.txt.gz"] == "superseded"
    assert states[f"GRACEFO-1_nonConservativeForces_{DATE}.txt.gz"] == "not needed"
    assert states[f"GRACEFO-1_neutralDensity_ACC_{DATE}.txt.gz"] == "not needed"


def test_an_sp3_orbit_and_jpls_have_no_order_but_the_gps_satellites_are_no_rivals(pair):
    def sp3(name, *satellites):
        records = "".join(f"P{satellite}{7000:14.6f}{0:14.6f}{0:14.6f}\n" for satellite in satellites)
        epochs = "".join(f"*  2020  1  1  0  0 {second}.0\n{records}" for second in (10, 20, 30))
        put(pair / name, f"#cP2020  1  1  0  0  0.0\n{epochs}")

    sp3("gps.sp3", "G01", "G02")
    assert read(pair)[1]["gps.sp3"] == "not needed"
    sp3("own.sp3", "L64")
    with pytest.raises(InputError, match=r"GNV1B.* and .*own.sp3 hold different orbits of a satellite C"):
        read(pair)
    assert read(pair, orbits="jpl")[1]["own.sp3"] == "superseded"
    (pair / f"GNV1B_{DATE}_C_04.txt").unlink()
    inertial = jpl(pair, "GNI1B", "C")
    assert read(pair)[1][inertial.name] == "superseded"


def test_a_day_without_its_kinematic_orbit_says_so(pair):
    graz(pair, "GRACEFO-2", "kinematicOrbit", 5, "2020-01-02")
    with pytest.warns(DataWarning, match="D has no kinematic orbit, so GNV1B stands in"):
        read(pair)


def test_the_transplant_wins_and_acx2_is_newer_than_acx(pair):
    for kind, value in (("ACX", 2), ("ACX2", 3)):
        path = jpl(pair, "ACH1B", "D", value)
        put_archive(pair / f"gracefo_1B_{DATE}_RL04.ascii.{kind}.tgz", {path.name: path.read_bytes()})
        path.unlink()
    put_archive(pair / f"gracefo_1B_{DATE}_RL04.ascii.LRI.tgz", {f"LRI1B_{DATE}_Y_04.txt": b"not read"})
    day, states, _ = read(pair)
    assert day.satellites[1].acceleration.values[0, 0] == 3 * SMALL
    names = [
        f"ACT1B_{DATE}_D_04.txt",
        *(f"gracefo_1B_{DATE}_RL04.ascii.{k}.tgz" for k in ("ACX", "ACX2", "LRI")),
    ]
    assert [states[name] for name in names] == ["superseded", "superseded", "used", "not needed"]


def test_two_files_of_one_release_must_be_copies(pair):
    twin = jpl(pair / "z", "KBR1B", "Y")
    assert {
        "file": str(twin),
        "state": "superseded",
        "reason": f"it is a copy of {pair / twin.name}",
    } in read(pair)[2].rows()
    jpl(pair / "z", "KBR1B", "Y", 2)
    with pytest.raises(InputError, match=rf"{pair / twin.name} and {twin} hold different KBR1B"):
        read(pair)
    with pytest.raises(InputError, match=r"KBR1B_.* and .*mine.txt hold different KBR1B"):
        read(pair, twin.rename(pair / "z/mine.txt"))


def test_a_superseded_file_is_not_parsed_and_an_empty_one_supersedes_nothing(pair):
    put(pair / f"KBR1B_{DATE}_Y_03.txt", "damaged")
    table = product("KBR1B", "Y")
    empty = dataclasses.replace(table, columns={name: column[:0] for name, column in table.columns.items()})
    gj.io.write_level1(pair / f"KBR1B_{DATE}_Y_05.txt", empty)
    with pytest.warns(DataWarning, match="RL04 has the same days"):
        day, states, _ = read(pair)
    assert len(day.range_rate) == 10
    assert [states[f"KBR1B_{DATE}_Y_0{n}.txt"] for n in (3, 4, 5)] == ["superseded", "used", "not needed"]


def test_linked_folders_are_searched_once_and_hidden_ones_not_at_all(pair, tmp_path_factory):
    top = tmp_path_factory.mktemp("top")
    (top / "link").symlink_to(pair)
    (pair / "loop").symlink_to(top)
    jpl(top / ".trash", "KBR1B", "Y", 2)
    (top / f"THR1B_{DATE}_C_04.txt").symlink_to(top / "gone")
    with pytest.warns(DataWarning, match="no file lies behind the name: THR1B"):
        assert read(top)[0].range_rate.values[0] == 1


def test_a_monthly_archive_is_unpacked_once(tmp_path, monkeypatch):
    days = {f"2010-01-0{day}": gj.frames.gps_seconds(f"2010-01-0{day}") for day in (1, 2, 3)}
    members = {f"KBR1B_{d}_X_03.dat": classic_binary(product("KBR1B", "X", start=t)) for d, t in days.items()}
    put_archive(tmp_path / "grace_1B_2010-01_03.tar.gz", members)
    opened, members_of = [], catalog.archive_members
    monkeypatch.setattr(catalog, "archive_members", lambda *given: opened.append(1) or members_of(*given))
    files = catalog.Catalog([tmp_path], ["KBR1B"])
    assert [files.read(day)[0].gps_time[0] for day in files.days] == list(days.values())
    assert len(opened) == 1
    assert len(files.read(files.days[0])) == 1


def test_flags_rule_out_what_was_not_measured_and_are_counted(pair):
    flags = np.r_[1 << np.arange(8), 0, 0]
    for kind, letter in (("KBR1B", "Y"), ("ACT1B", "D"), ("ACH1B", "D"), ("SCA1B", "C"), ("GNV1B", "C")):
        jpl(pair, kind, letter, flags=flags)
    day, _, notes = read(pair)
    assert set(TIME) - set(day.range_rate.offset) == {0, 70}
    assert set(TIME) - set(day.satellites[1].acceleration.offset) == {0}
    assert len(day.satellites[0].attitude) == len(day.satellites[0].orbit) == 10
    each = {"records": 10, "flagged": 8} | {f"bit_{bit}": 1 for bit in range(8)}
    left_out = {"ACH1B_D": 1, "GNV1B_C": 0, "KBR1B": 2, "SCA1B_C": 0}
    assert flag_counts(notes) == {name: each | {"left_out": count} for name, count in left_out.items()}


def test_inspect_lists_a_folder_with_its_days(with_graz, tmp_path_factory, capsys):
    jpl(with_graz, "ACH1B", "D")
    for date, release in (("01", 7), ("02", 6), ("02", 7), ("04", 7)):
        put(with_graz / f"aod/AOD1B_2020-01-{date}_X_0{release}.asc.gz", "names suffice")
    for release in ("0600", "0603"):
        put(with_graz / f"GSM-2_2020001-2020031_GRFO_UTCSR_BA01_{release}.gz", "names suffice")
    put(with_graz / "ITSG-Grace2018_n96_2008-02.gfc", "names suffice")
    put(with_graz / "renamed.txt", aod1b_day([START], np.zeros((1, 2, 3, 3))))
    put(with_graz / "notes <b>.txt", "to do"), put(with_graz / "._notes", "x")
    out = tmp_path_factory.mktemp("out")
    words = ["inspect", str(with_graz), "--out", str(out)]
    application(words)(words, standalone_mode=False)
    printed, summary = capsys.readouterr().out, json.loads((out / "summary.json").read_text())
    states = {ledger.short_name(row["file"]): row["state"] for row in summary["inputs"]}
    assert len(states) == len([path for path in with_graz.rglob("*") if path.is_file()])
    for name in (f"ACT1B_{DATE}_D_04.txt", f"GNV1B_{DATE}_C_04.txt", "AOD1B_2020-01-02_X_06.asc.gz"):
        assert states[name] == "superseded"
    assert [states[name] for name in ("renamed.txt", "notes <b>.txt", "._notes")] == [
        "used",
        *["not understood"] * 2,
    ]
    assert summary["days"]["GSM"] == "2020-01-01 to 2020-01-31"
    assert summary["days"]["ITSG"] == "2008-02-01 to 2008-02-29" and "AOD1B X" not in summary["days"]
    assert "days.AOD1B: 2020-01-01 to 2020-01-02, 2020-01-04\n" in printed
    assert f"days.kinematic orbit D: {DATE}\n" in printed and "ACH1B is preferred to ACT1B" in printed
    assert "notes &lt;b&gt;.txt" in (out / "report.html").read_text()
