"""Klinger's chain by files against the single run, on spoiled days with thruster firings and kinematic orbits.

It compiles for too long to be in the test suite: pytest -s experiments/calibration/test_chain.py
"""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from provider_files import groops_text, put

import gracejax as gj
from gracejax import commands
from gracejax.frames import iso_time
from gracejax.io import Level1
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.products import new_product
from gracejax.simulation import SimulatedDay, SimulationOptions
from gracejax.simulation.thrusters import ThrustingSimulation, firings_of

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
DEGREE = 16
MODELS = {"background": "static", "reference_degree": DEGREE, "report": False}
CENTERS = [1.4451, -0.0004, 0.0023, 1.4444, 0.0006, 0.0033]


def spoiled(table: Level1) -> Level1:
    """GNV1B is 30 m off. C's accelerometer has a bump that only a model shows, and the ranging a wrong antenna term."""
    columns, epoch = dict(table.columns), np.arange(len(table))
    if table.product == "GNV1B":
        columns["xpos"] = table["xpos"] + 30 * np.sin(epoch / 40)
    elif (table.product, table.satellite) == ("ACT1B", "C"):
        columns["lin_accl_x"] = table["lin_accl_x"] + 3e-6 * np.exp(-(((epoch - 5000) / 6) ** 2))
    elif table.product == "KBR1B":
        columns["ant_centr_rate"] = table["ant_centr_rate"] + 1e-6 * np.sin(epoch / 100)
    return dataclasses.replace(table, columns=columns)


def firings(simulation: ThrustingSimulation, day: SimulatedDay, index: int) -> Level1:
    on_time = 1e3 * firings_of(simulation, day.start, index)
    (seconds,) = np.nonzero(on_time)
    sides = {"on_time_1": np.maximum(on_time[seconds], 0), "on_time_3": np.maximum(-on_time[seconds], 0)}
    return new_product("THR1B", day.start, seconds, {"GRACE_id": day.names[index], "time_ref": "G", **sides})


@pytest.fixture(scope="module")
def raw(tmp_path_factory: pytest.TempPathFactory) -> tuple[Path, gj.GravityField]:
    folder, random = tmp_path_factory.mktemp("raw"), np.random.default_rng(0)
    options = SimulationOptions(days=2, max_degree=DEGREE, reference_degree=DEGREE, background="static")
    simulation = ThrustingSimulation(options)
    for day in simulation:
        date = iso_time(day.start)[:10]
        tables = [spoiled(table) for table in level1b_products(day) if table.product != "LRI1B"]
        write_products(
            folder / f"raw_1B_{date}.h5", [*tables, *(firings(simulation, day, i) for i in (0, 1))]
        )
        for number, orbit in enumerate(day.orbits[:, :-1:6, :3], 1):
            sigma = random.uniform(0.01, 0.03, orbit.shape)
            products = {
                "kinematicOrbit": (
                    -6,
                    np.pad(orbit + sigma * random.normal(size=sigma.shape), ((0, 0), (0, 6))),
                ),
                "kinematicOrbitCovariance": (-5, np.pad(sigma**2, ((0, 0), (0, 3)))),
            }
            for product, (kind, values) in products.items():
                text = groops_text(kind, day.start, 30.0 * np.arange(len(orbit)), values)
                put(folder / f"GRACEFO-{number}_{product}_{date}.txt.gz", text)
    return folder, simulation.true_field


def used(summary: dict, words: str) -> int:
    return sum(words in row["file"] and row["state"] == "used" for row in summary["inputs"])


def test_the_chain_by_files_gives_the_field_of_the_single_run(
    raw: tuple[Path, gj.GravityField], tmp_path: Path
) -> None:
    folder, truth = raw
    solving = MODELS | {"max_degree": DEGREE, "short_period_degree": 0, "tide_corrections": "none"}
    single = commands.recover(
        folder, preprocess=True, phase_centers=CENTERS, out=tmp_path / "single", **solving
    )
    cleaned = commands.preprocess(
        folder,
        phase_centers=CENTERS,
        background="static",
        format="hdf5",
        report=False,
        out=tmp_path / "clean",
    )
    calibrated = commands.calibrate_accelerometer(tmp_path / "clean/data", out=tmp_path / "step1", **MODELS)
    chain = commands.recover(config=tmp_path / "step1/recover.toml", out=tmp_path / "chain", **solving)

    assert [used(each, "kinematicOrbit_") for each in (single, cleaned, calibrated, chain)] == [4] * 4
    assert [used(each, "THR1B") for each in (single, cleaned, calibrated)] == [4] * 3
    first, second = (gj.read_gravity_field(tmp_path / name / "solution.gfc") for name in ("single", "chain"))
    sigma = np.stack([first.c_sigma, first.s_sigma])
    difference, error = (
        (np.asarray(other.coefficients) - first.coefficients)[sigma > 0] / sigma[sigma > 0]
        for other in (second, truth)
    )
    print(f"chain less single run, in sigmas: at most {np.abs(difference).max():.3f}")
    print(f"true over formal errors: {np.sqrt(np.mean(error**2)):.2f}")
    assert single["days"] == chain["days"] == 2
    assert np.abs(difference).max() < 0.1
    assert np.sqrt(np.mean(error**2)) < 1.5  # so the faults are gone
