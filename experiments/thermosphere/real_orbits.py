"""Densities from the real orbits of GRACE A and B on 2016-02-14, against each other and against MSIS 2.1.

Give the folder of the test data.
"""

import sys
from pathlib import Path

import numpy as np

from gracejax import commands
from gracejax.io import read_hdf5


def main(data: Path) -> None:
    flags = {
        "reference": data / "gravity/static/GGM05C.gfc.gz",
        "ocean_tides": data / "tides/fes2004_Cnm-Snm.dat.gz",
        "overwrite": True,
    }
    means = {}
    for label, weather in (("msis", data / "tables/SW-All.csv.gz"), ("analytic", None)):
        out = Path("results/thermosphere", label)
        summary = commands.thermosphere_density(
            data / "level1/grace-2016-02-14", space_weather=weather, out=out, **flags
        )
        means[label] = read_hdf5(out / "result.h5")["orbit_means"]
        for name, found in summary["satellites"].items():
            ratio = means[label][name]["density"] / means[label][name]["model_density"]
            print(
                f"{name}, from the model {summary['model']}: {found['mean_density']:.3e} kg/m^3, "
                f"{found['ratio_to_model']:.3f} times the model ({ratio.min():.2f} to {ratio.max():.2f} by orbit); "
                f"positions fit to {1e3 * found['position_rms']:.1f} mm"
            )
        apart = means[label]["A"]["density"] / means[label]["B"]["density"] - 1
        print(
            f"A against B, {len(apart)} orbits: RMS {np.sqrt(np.mean(apart**2)):.2%}, most {np.abs(apart).max():.2%}"
        )
    apart = means["msis"]["A"]["density"] / means["analytic"]["A"]["density"] - 1
    print(f"A, from MSIS against the analytic model: mean {apart.mean():.2%}, most {np.abs(apart).max():.2%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
