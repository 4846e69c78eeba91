"""A simulated day through `simulate --level 1a` and `level1b`, against the truth.

python experiments/preprocessing/raw_chain.py [grace|grace-fo|none]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gracejax import commands, read_level1
from gracejax.io.level1_layouts import LINEAR, QUATERNION
from gracejax.sensors import separation
from gracejax.signal import welch
from gracejax.simulation import Simulation, SimulationOptions


def main(noise: str = "grace-fo") -> None:
    out, options = Path("results/raw_chain"), {"days": 1, "max_degree": 20, "reference_degree": 20}
    options |= {"noise": noise, "background": "static"}
    commands.simulate(**options, level="1a", out=out, overwrite=True, report=False)
    summary = commands.level1b(config=out / "level1b.toml", format="hdf5", overwrite=True)
    print(summary["products"], f"{summary['seconds']['total']:.0f} s")
    (day,), archive = Simulation(SimulationOptions(**options)), next(out.glob("level1b/data/*.h5"))

    table = read_level1(archive, "KBR1B")
    measured = table["biased_range"] + table["lighttime_corr"] + table["ant_centr_corr"]
    error = measured - np.asarray(separation(day.orbits))[(table.gps_time - day.start) // 5]
    pointing = table["ant_centr_corr"] - day.antenna_offset[(table.gps_time - day.start) // 5, 0]
    print(
        f"range: {1e6 * error.std():.3f} um RMS, of which the antenna correction has {1e6 * pointing.std():.3f}"
    )
    fast = np.fft.irfft(np.fft.rfft(error) * (np.fft.rfftfreq(len(error), 5) > 1e-4), len(error))
    print(f"range above 0.1 mHz: {1e6 * fast.std():.3f} um RMS")
    for index, name in enumerate(day.names):
        stars, readings = read_level1(archive, "SCA1B", name), read_level1(archive, "ACC1B", name)
        (attitude, epochs), (linear, moments) = (
            (
                each.series(*names).values[each.gps_time % 5 == 0],
                (each.gps_time[each.gps_time % 5 == 0] - day.start) // 5,
            )
            for each, names in ((stars, QUATERNION), (readings, LINEAR))
        )
        true, found = (
            Rotation.from_quat(q, scalar_first=True) for q in (day.attitudes[index, epochs], attitude)
        )
        print(f"{name} attitude: {np.round(1e6 * (true.inv() * found).as_rotvec().std(axis=0), 1)} urad RMS")
        spectra = [welch(axis, 5, 720) for axis in (linear - day.readings[index].acceleration[moments]).T]
        levels = [float(np.median(asd[(f > 1e-3) & (f < 1e-2)])) for f, asd in spectra]
        print(
            f"{name} acceleration less a Level-1B simulation, 1-10 mHz: {[f'{v:.1e}' for v in levels]} m/s^2/sqrt(Hz)"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
