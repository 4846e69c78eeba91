import numpy as np
import pytest
from provider_files import put_atlas

from gracejax import InputError, commands, forces
from gracejax.commands.background import load_background
from gracejax.frames import environment_at
from gracejax.io import Level1, write_level1
from gracejax.settings.background import BackgroundOptions

# Tolerance B of the reference values, as vector norms.
VECTORS = {
    "gcrs_": 3e-3, "gcrs_v": 1e-4, "sun_": 300, "moon_": 5, "static_itrf_": 1e-14, "static_": 1e-11,
    "sun_accel_": 1e-13, "moon_accel_": 1e-13, "solid_tide_": 5e-13, "pole_tide_": 3e-12, "ocean_tide_": 5e-12,
    "relativity_schwarzschild_": 1e-15, "relativity_lense_thirring_": 1e-15, "relativity_de_sitter_": 1e-15,
}  # fmt: skip
SCALARS = {"gps_time": 0, "xp": 3e-10, "yp": 3e-10, "ut1_utc": 5e-6, "dx": 2e-11, "dy": 2e-11}


def write_atlas(folder, waves):
    """From the cosine and sine field of each Doodson number. Each line is listed twice, with half its wave."""
    lines, halves = (
        np.array([list(f"{n:06}") for n in waves], int) - [0, 5, 5, 5, 5, 5],
        np.eye(len(waves)) / 2,
    )
    return put_atlas(folder, list(waves.values()), np.r_[lines[::-1], lines], np.c_[halves[::-1], halves])


def fes2004_as_atlas(path, folder, degree):
    """By equation 6.15 of the IERS Conventions."""
    table, waves = np.loadtxt(path, skiprows=4, usecols=(0, 2, 3, 4, 5, 6, 7)), {}
    for number, n, m, c_plus, s_plus, c_minus, s_minus in table[table[:, 1] <= degree]:
        fields = waves.setdefault(round(1000 * number), np.zeros((2, 2, degree + 1, degree + 1)))
        terms = [[c_plus + c_minus, s_plus - s_minus], [s_plus + s_minus, c_minus - c_plus]]
        fields[..., int(n), int(m)] = 1e-11 * np.array(terms)
    return write_atlas(folder, waves)


@pytest.mark.parametrize("atlas", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_forces_and_frames_match_orekit(data, tmp_path, atlas):
    oracle = np.genfromtxt(data("oracle/forces-2016-02-14.csv"), delimiter=",", names=True)
    columns = {"gps_time": oracle["gps_time"].astype(int), "coord_ref": np.full(len(oracle), "E")}
    columns |= {
        f"{axis}{name}": oracle[f"itrf_{v}{axis}"]
        for name, v in (("pos", ""), ("vel", "v"))
        for axis in "xyz"
    }
    write_level1(tmp_path / "orbit.txt", Level1("GNV1B", columns))
    models = {
        "reference": data("gravity/static/GGM05C.gfc.gz"),
        "ocean_tides": data("tides/fes2004_Cnm-Snm.dat.gz"),
    }
    if atlas:
        models["ocean_tides"] = fes2004_as_atlas(models["ocean_tides"], tmp_path / "atlas", 80)
    commands.forces(tmp_path / "orbit.txt", tide_degree=80, mean_pole=2010, out=tmp_path / "out", **models)
    found = np.genfromtxt(tmp_path / "out/forces.csv", delimiter=",", names=True)
    for prefix, tolerance in VECTORS.items():
        assert (
            np.linalg.norm([found[prefix + a] - oracle[prefix + a] for a in "xyz"], axis=0).max() < tolerance
        ), prefix
    for name, tolerance in SCALARS.items():
        assert np.abs(found[name] - oracle[name]).max() <= tolerance, name


@pytest.fixture
def air(tmp_path):
    """Degree and order 2 of the S2 air tide of GFZ's TiME22."""
    fields = np.zeros((2, 2, 3, 3))
    fields[..., 2, 2] = [[3.209e-11, -6.683e-11], [-6.758e-11, -2.972e-11]]
    return write_atlas(tmp_path / "air", {273555: fields})


def test_the_air_pulls_most_at_ten_local_time_as_barometers_show(air):
    tide = load_background(BackgroundOptions(atmospheric_tides=air, reference_degree=2), 0).forces[
        "atmospheric_tide"
    ]
    hours = np.arange(0, 12, 0.1)
    earth = environment_at("2016-02-14", 3600 * hours)
    up = earth.to_inertial(np.tile([0.5, 0.75**0.5, 0], (len(hours), 1)))  # 60 degrees east: four hours ahead
    pull = -np.sum(tide.acceleration(forces.State(7e6 * up, 0 * up, earth)) * up, axis=1)
    assert hours[np.argmax(pull)] + 4 == pytest.approx(10, abs=0.3)


def test_an_atlas_that_cannot_be_used_is_refused(air):
    def refused(cause, **models):
        with pytest.raises(InputError, match=cause):
            load_background(BackgroundOptions(reference_degree=2, **models), 0)

    refused("its own minor waves", ocean_tides=air, admittance=air / "air_002doodson.txt")
    refused("or the folder of an atlas", atmospheric_tides=air / "air_002doodson.txt")
    (air / "air_003admittance.txt").write_text("1 0\n0 1\n")
    refused("2 rows for 1 waves", ocean_tides=air)
    (air / "air_0_sin.gfc").unlink()
    refused(r"has no air_0_sin\.gfc", ocean_tides=air)
