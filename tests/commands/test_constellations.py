"""`recover` for one satellite, and for several pairs and single satellites in one run."""

import shutil
import tomllib

import numpy as np
import pytest

import gracejax as gj
from gracejax.gravity import degree_amplitudes
from gracejax.io.instruments.days import ObservedDays
from gracejax.recovery import RecoveryOptions

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
MISSION = {"days": 1, "max_degree": 8, "reference_degree": 8, "background": "static", "report": False}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Two pairs named C and D, and one named A and B, in one field. Their files are JPL's text files.

    One seed gives one field and one noise, so the inclined pair counts from its second day, whose noise differs.
    """
    folder = tmp_path_factory.mktemp("pairs")
    for name, flags in {
        "polar": {},
        "inclined": {"inclination": 65, "start": "2019-12-31", "days": 2},
        "grace": {"noise": "grace", "altitude": 420},
    }.items():
        gj.commands.simulate(**MISSION | flags, format="l1b", out=folder / name)
    return folder


def names(*paths, **options):
    return [
        [data.name for data in day.satellites] for day in ObservedDays(paths, RecoveryOptions(**options))[-1]
    ]


@pytest.mark.slow
def test_satellites_are_paired_with_their_own_ranging(simulated, tmp_path):
    polar, inclined, grace = (simulated / name / "data" for name in ("polar", "inclined", "grace"))
    together = ObservedDays([polar, grace], RecoveryOptions())[0]
    for day, folder in zip(together, (grace, polar), strict=True):
        np.testing.assert_array_equal(
            day.range_rate.values, ObservedDays([folder], RecoveryOptions())[0][0].range_rate.values
        )
    assert names(polar, inclined) == [["C", "D"], ["C#2", "D#2"]]
    shutil.copytree(polar, tmp_path, dirs_exist_ok=True)
    assert names(polar, tmp_path) == [["C", "D"]]  # a copy is no other mission
    next(tmp_path.glob("GNV1B*_D_*")).unlink()
    with pytest.warns(gj.DataWarning, match="of C and D is left out"):
        assert names(tmp_path, grace) == [["A", "B"]]
    assert names(tmp_path, grace, ranging="none") == [["A", "B"], ["C"]]
    next(tmp_path.glob("GNV1B*_C_*")).unlink()
    with pytest.warns(gj.DataWarning, match="of C and D is left out"):
        (alone,) = ObservedDays([tmp_path, grace], RecoveryOptions())[0]
    np.testing.assert_array_equal(alone.range_rate.values, together[0].range_rate.values)
    with pytest.raises(gj.InputError, match="different orbits of a satellite C"):
        names(simulated)
    with pytest.raises(gj.InputError, match="not clear to which"):
        names(polar, inclined, next(grace.glob("KBR1B*")))


@pytest.mark.slow
def test_two_pairs_and_a_single_satellite_in_one_run(simulated, tmp_path):
    (single := tmp_path / "single").mkdir()
    shutil.copy(next((simulated / "grace/data").glob("GNV1B*_A_*")), single)
    data = [simulated / "polar/data", simulated / "inclined/data", single]
    summary = gj.commands.recover(
        data,
        config=simulated / "polar/recover.toml",
        start="2020-01-01",
        save_normals=True,
        out=tmp_path / "out",
    )
    assert (summary["days"], summary["arcs"], summary["converged"]) == (1, 3, True)
    assert summary["satellite_names"] == ["C", "D", "C#2", "D#2", "A#3"]
    found, true = (
        gj.read_gravity_field(path) for path in (tmp_path / "out/solution.gfc", simulated / "polar/true.gfc")
    )
    sigma = np.array([found.c_sigma, found.s_sigma])
    assert 0.7 < np.std((found.coefficients - true.coefficients)[sigma > 0] / sigma[sigma > 0]) < 1.3
    assert "Satellites C, D, C#2, D#2 and A#3, 1 day" in (tmp_path / "out/report.html").read_text()
    assert "position_step" not in tomllib.loads((tmp_path / "out/config.toml").read_text())
    assert len(gj.io.read_hdf5(tmp_path / "out/result.h5")["days"]) == 3
    gj.commands.combine(tmp_path / "out", iterations=1, report=False, out=tmp_path / "combined")
    assert (
        np.abs(gj.read_gravity_field(tmp_path / "combined/solution.gfc").coefficients - found.coefficients)
        <= 0.01 * sigma
    ).all()


@pytest.mark.slow
def test_measured_accelerations_drive_an_orbit(simulated):
    """The simulated orbit felt modeled forces. The readings of those, calibrated, must give it back."""
    folder, field = simulated / "polar", gj.read_gravity_field(simulated / "polar/true.gfc")
    truth, rotation = (
        gj.io.read_hdf5(folder / "result.h5")["days"]["2020-01-01"]["C"],
        gj.frames.EarthRotationAngle(),
    )
    gravity, options = gj.forces.StaticGravity(field), RecoveryOptions(position_step=10800 // 12)
    (arc,) = gj.io.read_arcs(folder / "data", [gravity], options, rotation=rotation)
    surface = gj.io.read_measured_acceleration(
        folder / "data", "C", truth["scale"], truth["bias"][:4].mean(axis=0)
    )

    def miss(*forces):
        orbit = gj.propagate(
            [gravity, *forces], truth["initial_state"], "2020-01-01", 10800, rotation=rotation
        )
        return np.linalg.norm(orbit.position - arc.satellites[0].orbit[:2161, :3], axis=1).max()

    assert miss(surface) < 0.15 and miss() > 3
    with pytest.raises(gj.InputError, match="Give a longer series"):
        gj.propagate([gravity, surface], truth["initial_state"], "2020-01-01T23:00:00", 10800)
    with pytest.raises(gj.InputError, match="accelerometer data of the satellite 'A'"):
        gj.io.read_measured_acceleration(folder / "data", "A")


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.arithmetic
def test_a_month_of_swarm_repairs_a_spoiled_field(data, tmp_path):
    field = gj.read_gravity_field(data("gravity/static/GGM05C.gfc.gz"), max_degree=180)
    spoiled = np.array(field.coefficients)
    spoiled[:, 3:13] *= 0.9
    gj.io.write_gravity_field(tmp_path / "start.gfc", gj.GravityField(*spoiled, field.gm, field.radius))
    models = {"reference": tmp_path / "start.gfc", "ocean_tides": data("tides/fes2004_Cnm-Snm.dat.gz")}
    summary = gj.commands.recover(
        data("orbits/swarm-2019-09"),
        ranging="none",
        min_degree=3,
        max_degree=12,
        **models,
        out=tmp_path / "out",
    )
    assert summary["converged"] and summary["days"] == 28 and summary["position_rms"] < 0.01
    solution = gj.read_gravity_field(tmp_path / "out/solution.gfc")
    geoid = field.radius * degree_amplitudes(solution.coefficients - field.coefficients)[3:13]
    assert np.median(geoid) < 4e-3 and geoid.max() < 20e-3
    assert tomllib.loads((tmp_path / "out/config.toml").read_text())["position_step"] == 30
