"""A simulated day through `simulate --level 1a`, `level1b` and `recover`, against the truth.

python experiments/preprocessing/raw_chain.py [grace|grace-fo|none [SEED [clock|constant]]]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gracejax import commands, read_gravity_field, read_level1
from gracejax.commands.surface_model import load_surface_model
from gracejax.frames import environment_at
from gracejax.io import Level1
from gracejax.io.level1.layouts import POSITION, QUATERNION
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.sensors import separation
from gracejax.settings.simulate import SimulateSettings
from gracejax.simulation import SimulatedDay, Simulation
from gracejax.simulation.thrusters import ThrustingSimulation


def on_grid(table: Level1, day: SimulatedDay, *names: str) -> tuple[np.ndarray, np.ndarray]:
    """The columns at the epochs of the truth, and the numbers of those epochs."""
    kept = table.gps_time % 5 == 0
    return table.series(*names).values[kept], (table.gps_time[kept] - day.start) // 5


def ranging(archive: Path, day: SimulatedDay) -> None:
    parts, epochs = on_grid(
        read_level1(archive, "KBR1B"), day, "biased_range", "lighttime_corr", "ant_centr_corr"
    )
    error = parts.sum(axis=1) - np.asarray(separation(day.orbits))[epochs]
    pointing = parts[:, 2] - day.antenna_offset[epochs, 0]
    power = 2 * np.abs(np.fft.rfft(error - error.mean()) / len(error)) ** 2
    bands = np.histogram(np.fft.rfftfreq(len(error), 5), [0, 1e-4, 1e-3, 1], weights=power)[0]
    print(
        f"range: {1e6 * error.std():.3f} um RMS, of which the antenna correction has {1e6 * pointing.std():.3f}; "
        f"below 0.1 mHz, up to 1 mHz and above {np.round(1e6 * bands**0.5, 3)}"
    )


def satellite(archive: Path, simulation: Simulation, day: SimulatedDay, index: int) -> None:
    name = day.names[index]
    attitude, epochs = on_grid(read_level1(archive, "SCA1B", name), day, *QUATERNION)
    true, found = (Rotation.from_quat(q, scalar_first=True) for q in (day.attitudes[index, epochs], attitude))
    print(f"{name} attitude: {np.round(1e6 * (true.inv() * found).as_rotvec().std(axis=0), 1)} urad RMS")
    orbit, epochs = on_grid(read_level1(archive, "GNV1B", name), day, *POSITION, *COVARIANCE)
    environment = environment_at(day.start, 5.0 * epochs, simulation.rotation)
    error = orbit[:, :3] - np.asarray(environment.to_earth_fixed(day.orbits[index, epochs, :3]))
    weights = np.linalg.inv(orbit[:, 3:][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    ratio = np.sqrt(np.einsum("ei,eij,ej->e", error, weights, error).mean() / 3)
    print(
        f"{name} kinematic positions: {1e3 * np.sqrt(np.mean(error**2)):.1f} mm RMS, {ratio:.2f} of the formal"
    )


def main(noise: str = "grace-fo", seed: str = "0", frequency: str = "clock") -> None:
    out, options = Path("results/raw_chain"), {"days": 1, "max_degree": 10, "reference_degree": 20}
    options |= {"noise": noise, "seed": int(seed), "background": "static"}
    commands.simulate(**options, level="1a", out=out, overwrite=True, report=False)
    commands.level1b(config=out / "level1b.toml", carrier_frequency=frequency, format="hdf5", overwrite=True)
    settings = SimulateSettings(**options)
    simulation = ThrustingSimulation(settings, surface_forces=load_surface_model(settings))
    (day,), archive = simulation, next(out.glob("level1b/data/*.h5"))
    ranging(archive, day)
    for index in range(2):
        satellite(archive, simulation, day, index)

    summary = commands.recover(config=out / "recover.toml", out=out / "field", overwrite=True, report=False)
    field, true = (
        read_gravity_field(out / name, max_degree=10) for name in ("field/solution.gfc", "true.gfc")
    )
    error, signal = (
        1e3 * true.radius * np.linalg.norm(np.asarray(each.coefficients)[:, :11, :11] - true.coefficients)
        for each in (field, simulation.reference)
    )
    print(
        f"recover: geoid error {error:.3f} mm in a signal of {signal:.3f} mm, range rate "
        f"{1e6 * summary['range_rate_rms']:.3f} um/s, variance factors {summary['variance_factors']}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
