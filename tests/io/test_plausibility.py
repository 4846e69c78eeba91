"""Values against physics and against each other, in every format of Level-1 data."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, strategies
from provider_files import classic_binary, groops_text, put, put_archive

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.data.constants import EARTH_ROTATION_RATE, GM_EARTH
from gracejax.io import ledger
from gracejax.io.instruments.observations import satellites_of
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.products import new_product
from gracejax.io.level1.quality import flag_counts
from gracejax.sensors.accelerometer import nominal_scale

DATE = "2016-02-14"
START, TIME = gj.frames.gps_seconds(DATE), np.arange(0.0, 7200, 30)


def circle(inclination=89.0, time=TIME):
    """Earth-fixed states on a circle about a point mass."""
    radius, angle = 6.85e6, np.radians(inclination)
    rate = np.sqrt(GM_EARTH / radius**3)
    flat = radius * (np.cos(rate * time) + 1j * np.cos(angle) * np.sin(rate * time))
    flat_rate = radius * rate * (1j * np.cos(angle) * np.cos(rate * time) - np.sin(rate * time))
    turn = np.exp(-1j * EARTH_ROTATION_RATE * time)
    fixed, fixed_rate = flat * turn, (flat_rate - 1j * EARTH_ROTATION_RATE * flat) * turn
    up = radius * np.sin(angle) * np.array([np.sin(rate * time), rate * np.cos(rate * time)])
    return np.c_[fixed.real, fixed.imag, up[0], fixed_rate.real, fixed_rate.imag, up[1]]


def table_of(product, states=None):
    values = dict(zip(POSITION + VELOCITY, (circle() if states is None else states).T, strict=True))
    values |= dict.fromkeys(LINEAR, 1e-7) | dict.fromkeys(QUATERNION, 0.5) | {"range_rate": 0.3}
    return new_product(product, START, TIME, values | {"GRACE_id": "A", "coord_ref": "E"})


def sp3(path, states, number="L47", flags="", epochs=None):
    lines = [f"#cV2016  2 14  0  0  0.00000000 {len(states):7}"]
    for index, state in enumerate(states):
        minute, second = divmod(30 * index, 60)
        lines.append(
            f"*  2016  2 14 {epochs[index] if epochs else f'{minute // 60} {minute % 60} {second}.0'}"
        )
        lines.append(f"P{number}{''.join(f'{x / 1e3:14.6f}' for x in state[:3]):74}{flags}")
        lines += [f"V{number}{''.join(f'{10 * v:14.6f}' for v in state[3:])}"] * (len(state) > 3)
    return put(path, "\n".join(lines))


def written(folder, table, form):
    name = f"{table.product}_{DATE}_{table.satellite or 'X'}_02"
    if form == "text":
        gj.io.write_level1(folder / f"{name}.txt", table)
        return folder / f"{name}.txt"
    if form == "archive":
        return put_archive(folder / f"grace_1B_{DATE}_02.tar.gz", {f"{name}.dat": classic_binary(table)})
    return put(folder / f"{name}.dat", classic_binary(table))


COLUMNS = [
    *(("KBR1B", name) for name in ("range_rate", "lighttime_rate", "ant_centr_rate")),
    ("ACC1B", "lin_accl_y"),
    ("SCA1B", "quatjcoeff"),
]
WRONG = [
    *((*column, value) for column in COLUMNS for value in (-9999.0, -999.0, 1e30, np.nan, np.inf)),
    ("KBR1B", "iono_corr", np.nan),
    ("GNV1B", "zpos", 9.99999999e8),
    ("GNV1B", "xvel", -99999.0),
]


@pytest.mark.parametrize("form", ["text", "binary", "archive"])
@given(
    strategies.sampled_from(WRONG),
    strategies.sets(strategies.integers(0, len(TIME) - 1), min_size=1, max_size=10),
)
def test_impossible_records_are_left_out_and_counted(tmp_path_factory, form, fault, records):
    (product, name, value), wrong = fault, np.isin(np.arange(len(TIME)), list(records))
    table = table_of(product)
    table = dataclasses.replace(table, columns=table.columns | {name: np.where(wrong, value, table[name])})
    path = written(tmp_path_factory.mktemp("day"), table, form)
    with (
        ledger.recording() as notes,
        pytest.warns(DataWarning, match=f"{len(records)} of its records.*{name}"),
    ):
        (found,) = Catalog([path], [product]).read(START)
    np.testing.assert_array_equal(found.gps_time, START + TIME[~wrong])
    (counts,) = flag_counts(notes).values()
    assert (counts["records"], counts["left_out"], counts["impossible"]) == (
        len(TIME),
        len(records),
        len(records),
    )


def orbit_file(folder, states, form):
    if form == "sp3":
        return sp3(folder / "orbit.sp3", states)
    if form == "groops":
        return put(folder / "orbit1.txt", groops_text(-6, START, TIME, np.pad(states, ((0, 0), (0, 3)))))
    return written(folder, table_of("GNV1B", states), form)


@pytest.mark.parametrize("form", ["text", "binary", "sp3", "groops"])
def test_an_orbit_must_agree_with_itself(tmp_path, form):
    states = circle()
    found = gj.read_level1(orbit_file(tmp_path, states, form))
    np.testing.assert_allclose(found.series(*POSITION, *VELOCITY).values, states, atol=1e-3)
    turning = np.cross([0, 0, EARTH_ROTATION_RATE], states[:, :3])
    for velocity in (0.1 * states[:, 3:], 1e-3 * states[:, 3:], -states[:, 3:], states[:, 3:] + turning):
        with pytest.raises(InputError, match="the velocities contradict the positions"):
            gj.read_level1(orbit_file(tmp_path, np.c_[states[:, :3], velocity], form))
    with pytest.raises(InputError, match="Give positions of a satellite in metres"):
        gj.read_level1(orbit_file(tmp_path, states / 1e3, form))


def test_absent_velocities_come_from_the_positions(tmp_path):
    def drag(states):
        flags = {"reference_degree": 2, "background": "static", "report": False, "overwrite": True}
        gj.commands.forces(sp3(tmp_path / "orbit.sp3", states), **flags, out=tmp_path / "out")
        return gj.io.read_hdf5(tmp_path / "out/result.h5")["forces"]["drag_x"]

    wanted = drag(circle())
    for states in (circle()[:, :3], [*circle()[:100], *circle()[100:, :3]]):
        np.testing.assert_allclose(drag(states), wanted, atol=1e-5 * np.abs(wanted).max())
    with pytest.raises(InputError, match="too few positions"):
        drag(circle()[:5, :3])


def test_an_epoch_that_was_rounded_up_is_carried(tmp_path):
    epochs = ["3 59 60.0", "4 60  0.0", "24  0  0.0"]
    found = gj.read_level1(sp3(tmp_path / "a.sp3", circle()[:3, :3], epochs=epochs))
    assert (found.gps_time - START).tolist() == [4 * 3600, 5 * 3600, 86400]
    with pytest.raises(InputError, match="line 2: expected year"):
        gj.read_level1(sp3(tmp_path / "a.sp3", circle()[:1], epochs=["3 61 0.0"]))


@pytest.mark.parametrize(
    ("flags", "meaning"), [(" P", "predicted, not measured"), ("M ", "following a maneuver")]
)
def test_the_marks_of_sp3_are_named(tmp_path, flags, meaning):
    with pytest.warns(DataWarning, match=f"marks 240 of its positions as {meaning}"):
        gj.read_level1(sp3(tmp_path / "a.sp3", circle(), flags=flags))


@pytest.mark.parametrize(
    ("number", "inclination", "is_grace"),
    [
        ("L09", 89.0, True),
        (None, 89.0, True),
        ("L47", 87.35, False),
        (None, 87.35, False),
        ("L47", 89.0, False),
    ],
)
def test_published_constants_go_by_the_mission_and_not_by_the_letter(tmp_path, number, inclination, is_grace):
    states = circle(inclination)
    orbit = gj.read_level1(sp3(tmp_path / "a.sp3", states, number)) if number else table_of("GNV1B", states)
    data = satellites_of([orbit, table_of("ACC1B")], START)["A"].data
    assert nominal_scale(data.published_name)[0, 0] == (0.9595 if is_grace else 1)
    assert (gj.forces.SurfaceModel().mass_of(data.published_name) == 487.2) == is_grace


def test_an_archive_of_many_months_serves_all_its_days(tmp_path):
    dates = ["2016-11-13", "2016-11-30", "2016-12-01", "2017-06-29"]
    starts = list(map(gj.frames.gps_seconds, dates))
    members = {
        f"ACC1B_{date}_B_03.dat": classic_binary(new_product("ACC1B", start, TIME, {"GRACE_id": "B"}))
        for date, start in zip(dates, starts, strict=True)
    }
    put_archive(tmp_path / "grace_ACC1B_transplant_2016-11-13_2017-06-29_03.tar.gz", members)
    alone = Catalog([tmp_path], ["ACC1B"])
    assert [alone.read(day)[0].gps_time[0] for day in alone.days] == starts
    put(tmp_path / "KBR1B_2016-12-01_X_02.dat", classic_binary(new_product("KBR1B", starts[2], TIME, {})))
    beside = Catalog([tmp_path], ["ACC1B", "KBR1B"])
    assert beside.days == starts[2:3] and {table.product for table in beside.read(starts[2])} == {
        "ACC1B",
        "KBR1B",
    }
