"""The results of the maneuvers correct attitudes, phase centers and readings. SciPy's rotations give the truth."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax import InputError, commands, read_level1
from gracejax.io.hdf5 import write_hdf5
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION, VECTOR, VELOCITY
from gracejax.io.level1.products import new_product, series_product
from gracejax.io.maneuvers.results import read_maneuver_results
from gracejax.preprocessing.resampling import TIME
from gracejax.sensors.maneuver_records import GRACE_MOUNTINGS
from gracejax.signal import TimeSeries

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
TURN, OFFSET, CENTER = (
    np.array([5e-4, -3e-4, 2e-4]),
    np.array([2e-4, -3e-4, 4e-4]),
    np.array([1.45, 2e-3, -3e-3]),
)
MOTION = np.sqrt(3.986004415e14 / (6378136.3 + 470e3) ** 3)


def stored(folder, command, **summary):
    write_hdf5(
        folder / command / "result.h5", "result", {"summary": json.dumps({"command": command, **summary})}
    )
    return folder / command


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Both heads of C are off by `TURN`, and its proof mass lies at `OFFSET`, of which y is not determined."""
    folder, seen = tmp_path_factory.mktemp("maneuvers"), Rotation.from_rotvec(TURN).inv().apply(CENTER)
    heads = {
        "heads": [1, 2],
        "misalignments": Rotation.from_quat(GRACE_MOUNTINGS, scalar_first=True).apply(TURN).tolist(),
        "mountings": GRACE_MOUNTINGS.tolist(),
    }
    centers = {"C": {"phase_center": seen.tolist()}, "D": {"phase_center": CENTER.tolist()}}
    return [
        stored(folder, "calibrate alignment", satellites={"C": heads}),
        stored(folder, "calibrate phase-center", satellites=centers, undetermined=[]),
        stored(folder, "calibrate center-of-mass", satellite="C", offset=OFFSET.tolist(), undetermined=["y"]),
    ]


@pytest.mark.slow
def test_preprocess_applies_them(pair, results, tmp_path):
    swing = 2e-3 * np.sin(2 * np.pi * TIME / 500)
    true = pair.attitudes(TIME)
    true[0] = true[0] * Rotation.from_rotvec(np.outer(swing, [0, 1, 0]))
    # About y alone, the acceleration of a point at d is alpha x d - rate^2 d, and the gravity gradient adds its own.
    tables = [new_product("KBR1B", pair.start, TIME, {"ant_centr_corr": 2.8})]
    states, lever = pair.states(TIME), OFFSET * [1, 0, 1]
    rate = (
        np.gradient(np.unwrap(np.arctan2(*true[0].apply([1, 0, 0]).T[[2, 0]])), 5)
        * -true[0].apply([0, 1, 0])[:, 1]
    )
    up = true[0].inv().apply(states[0, :, :3] / np.linalg.norm(states[0, :, :3], axis=1, keepdims=True))
    sensed = np.outer(np.gradient(rate, 5), np.cross([0, 1, 0], lever)) - np.outer(rate**2, lever)
    sensed -= MOTION**2 * (3 * up * (up @ lever)[:, None] - lever)
    for name, orbit, attitude, readings in zip(
        "CD", states, (true[0] * Rotation.from_rotvec(TURN), true[1]), (sensed, 0 * sensed), strict=True
    ):
        parts = (
            ("GNI1B", orbit, POSITION + VELOCITY),
            ("SCA1B", attitude.as_quat(scalar_first=True), QUATERNION),
            ("ACT1B", readings, LINEAR),
        )
        tables += [
            series_product(kind, name, TimeSeries(pair.start, TIME, v), columns, coord_ref="I")
            for kind, v, columns in parts
        ]
    write_products(tmp_path / "given_1B_2020-01-01.h5", tables)

    flags = {"background": "static", "format": "hdf5", "report": False, "out": tmp_path / "out"}
    summary = commands.preprocess(tmp_path / "given_1B_2020-01-01.h5", maneuver_results=results, **flags)

    def read(product, names):
        return read_level1(next(tmp_path.glob("out/data/*.h5")), product, "C").series(*names).values

    assert (
        true[0].inv() * Rotation.from_quat(read("SCA1B", QUATERNION), scalar_first=True)
    ).magnitude().max() < 1e-9
    (vector,) = read("VKB1B", VECTOR)
    np.testing.assert_allclose(vector[0] * vector[1:], CENTER, atol=1e-9)
    assert np.abs(read("ACT1B", LINEAR)[200:-200]).max() < 2e-12 < 5e-11 < sensed[:, 0].std()
    assert summary["range_rates"] == len(
        TIME
    )  # the antenna correction has changed by 10 cm, which is no fault


def test_results_that_do_not_fit_are_refused(results, tmp_path):
    with pytest.raises(InputError, match="are for C and D, and the data are of A and B"):
        read_maneuver_results(results).check(["A", "B"])
    with pytest.raises(InputError, match="second result"):
        read_maneuver_results([results[0], results[0] / "result.h5"])
    with pytest.raises(InputError, match="is a result of `recover`"):
        read_maneuver_results([stored(tmp_path, "recover")])
    with pytest.raises(InputError, match=r"leaves C\.y undetermined"):
        read_maneuver_results([stored(tmp_path, "calibrate phase-center", undetermined=["C.y"])])
