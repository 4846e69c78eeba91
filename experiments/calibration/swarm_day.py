"""Swarm A's accelerometer through calibration and density, beside TU Delft's density of that day.

The orbit is TU Delft's too: it is the places in their file.

Usage: swarm_day.py ACCELERATIONS_CDF DENSITY_ZIP SPACE_WEATHER
"""

import dataclasses
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from gracejax import DataWarning, commands, read_level1
from gracejax.io import read_hdf5, write_level1
from gracejax.io.density.delft import read_delft_density

GAIN = 0.8
SIX_HOURS, TEN_MINUTES = 2160, 60  # values

readings, densities, weather = sys.argv[1:]
warnings.simplefilter("ignore", DataWarning)
table, delft = read_level1(readings), read_delft_density(densities)
flags = {"space_weather": weather, "mass": 420, "report": False}
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    weaker = table.columns | {"lin_accl_x": GAIN * table["lin_accl_x"]}
    write_level1(folder / "weaker.txt", dataclasses.replace(table, columns=weaker))
    for label, path in (("as given", readings), (f"times {GAIN}", folder / "weaker.txt")):
        found = commands.calibrate_accelerometer(path, densities, out=folder / label, **flags)["satellites"][
            "L47"
        ]
        print(
            f"readings {label}: scale {found['scale'][0][0]:.4f} +- {found['scale_sigma'][0][0]:.4f}",
            flush=True,
        )
    found = commands.thermosphere_density(readings, densities, out=folder / "density", **flags)["satellites"][
        "L47"
    ]
    ours = read_hdf5(folder / "density/result.h5")["density"]["L47"]

print(f"scale in `thermosphere density`: {found['calibration']['scale'][0]:.4f}")
theirs = np.interp(ours["gps_time"], delft.start + delft.offset, delft.values[:, 5])
for label, part in (("the day", slice(None)), ("its first six hours", slice(SIX_HOURS))):
    density, msis = (np.corrcoef(ours[key][part], theirs[part])[0, 1] for key in ("density", "model_density"))
    print(f"correlation with TU Delft over {label}: {density:.3f}, and of MSIS {msis:.3f}")
smooth = uniform_filter1d(ours["density"], TEN_MINUTES)[:SIX_HOURS]
print(f"the same six hours, as means of ten minutes: {np.corrcoef(smooth, theirs[:SIX_HOURS])[0, 1]:.3f}")
print(f"mean over theirs, with GRACE's shape: {ours['density'].mean() / theirs.mean():.2f}")
