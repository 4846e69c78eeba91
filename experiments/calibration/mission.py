"""What the calibration experiments share: simulated days, kept on disk, and a place for figures."""

import dataclasses
import pickle
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gracejax.commands.runtime import enable_compilation_cache
from gracejax.forces import SurfaceModel
from gracejax.report.page import STYLE
from gracejax.sensors import Observations
from gracejax.signal import TimeSeries
from gracejax.simulation import SimulatedDay, Simulation, SimulationOptions

RESULTS = Path("results/calibration")
MAX_DEGREE = 12
enable_compilation_cache()
matplotlib.rcParams.update(STYLE)


def simulated(days: int) -> tuple[Simulation, list[SimulatedDay]]:
    """GRACE-FO on a static Earth, with the Sun 35 degrees off the orbit's plane."""
    options = SimulationOptions(
        days=days, start="2020-02-10", max_degree=MAX_DEGREE, reference_degree=MAX_DEGREE, background="static"
    )
    simulation, path = Simulation(options, surface_forces=SurfaceModel()), RESULTS / "simulated.pickle"
    flown = pickle.loads(path.read_bytes()) if path.exists() else []
    if len(flown) < days:
        RESULTS.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(flown := list(simulation)))
    return simulation, flown[:days]


def with_readings(day: Observations, change: Callable[[int, TimeSeries], np.ndarray]) -> Observations:
    """The day with each satellite's accelerometer readings replaced by `change(satellite, readings)`."""
    first, second = (
        dataclasses.replace(
            s, acceleration=dataclasses.replace(s.acceleration, values=change(i, s.acceleration))
        )
        for i, s in enumerate(day.satellites)
    )
    return dataclasses.replace(day, satellites=(first, second))


def save(figure: Figure, name: str) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    figure.savefig(RESULTS / f"{name}.png", dpi=90)
