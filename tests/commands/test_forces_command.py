import numpy as np

from gracejax import commands
from gracejax.io import Level1, write_level1

# Tolerance B of the reference values, as vector norms.
VECTORS = {
    "gcrs_": 3e-3, "gcrs_v": 1e-4, "sun_": 300, "moon_": 5, "static_itrf_": 1e-14, "static_": 1e-11,
    "sun_accel_": 1e-13, "moon_accel_": 1e-13, "solid_tide_": 5e-13, "pole_tide_": 3e-12, "ocean_tide_": 5e-12,
    "relativity_schwarzschild_": 1e-15, "relativity_lense_thirring_": 1e-15, "relativity_de_sitter_": 1e-15,
}  # fmt: skip
SCALARS = {"gps_time": 0, "xp": 3e-10, "yp": 3e-10, "ut1_utc": 5e-6, "dx": 2e-11, "dy": 2e-11}


def test_forces_and_frames_match_orekit(data, tmp_path):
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
    commands.forces(tmp_path / "orbit.txt", tide_degree=80, mean_pole=2010, out=tmp_path / "out", **models)
    found = np.genfromtxt(tmp_path / "out/forces.csv", delimiter=",", names=True)
    for prefix, tolerance in VECTORS.items():
        assert (
            np.linalg.norm([found[prefix + a] - oracle[prefix + a] for a in "xyz"], axis=0).max() < tolerance
        ), prefix
    for name, tolerance in SCALARS.items():
        assert np.abs(found[name] - oracle[name]).max() <= tolerance, name
