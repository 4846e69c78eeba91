"""The plain solution of `recover` on its default path against the exact one, on real data.

Usage: real_tuned_path.py DATA [swarm|grace]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import gracejax as gj

DATA = Path(sys.argv[1])
MODELS = {
    "reference": DATA / "gravity/static/GGM05C.gfc.gz",
    "ocean_tides": DATA / "tides/fes2004_Cnm-Snm.dat.gz",
    "background_warnings": False,
    "short_period_degree": 0,
    "tide_corrections": "none",
}
CASES = {
    "swarm": {"data": DATA / "orbits/swarm-2019-09", "ranging": "none", "max_degree": 40},
    "grace": {"data": DATA / "level1/grace-2016-02-14", "max_degree": 60, "regularization": "kaula"},
}


def recovered(**flags: object) -> tuple[np.ndarray, np.ndarray, dict]:
    with tempfile.TemporaryDirectory() as folder:
        summary = gj.commands.recover(**MODELS, **flags, report=False, out=folder)
        field = gj.read_gravity_field(Path(folder, "solution.gfc"))
    return np.asarray(field.coefficients), np.array([field.c_sigma, field.s_sigma]), summary["plan"]


for name in sys.argv[2:] or CASES:
    tuned, tuned_sigma, plan = recovered(**CASES[name])
    exact, sigma, _ = recovered(**CASES[name], design="full-rate", precision="double")
    estimated = sigma > 0
    apart = np.sqrt(np.mean(((tuned - exact)[estimated] / sigma[estimated]) ** 2))
    change = np.abs(tuned_sigma[estimated] / sigma[estimated] - 1).max()
    print(
        f"{name}: the fields are {apart:.2g} sigma apart (RMS), and the sigmas at most {100 * change:.2f} %"
    )
    print(f"  {plan}")
