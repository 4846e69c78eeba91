"""The report of a simulation."""

import numpy as np

from gracejax.frames import iso_time
from gracejax.report.field_figures import water_height_maps
from gracejax.report.page import Report, Section, new_figure
from gracejax.signal.grid import DAILY
from gracejax.simulation import SimulatedDay, Simulation


def simulation_report(simulation: Simulation, first_day: SimulatedDay, signal: np.ndarray) -> Report:
    options, series = simulation.options, first_day.ranging["kbr"]
    figure = new_figure(5)
    distance, rate, acceleration = figure.subplots(3, 1, sharex=True)
    distance.plot(series.offset / 3600, series.values[:, 0] / 1e3)
    distance.set_ylabel("Range (km)")
    rate.plot(series.offset / 3600, series.values[:, 1])
    rate.set_ylabel("Range rate (m/s)")
    measured = np.asarray(first_day.readings[0].acceleration)
    acceleration.plot(
        DAILY.time / 3600, 1e9 * (measured - measured.mean(axis=0)), linewidth=0.8, label=list("xyz")
    )
    acceleration.set(xlabel="Hour", ylabel=f"{first_day.names[0]} less mean (nm/s²)")
    acceleration.legend(ncols=3)
    facts = {
        "Days": str(options.days),
        "Altitude": f"{options.altitude:g} km",
        "Separation": f"{options.separation:g} km",
        "Inclination": f"{options.inclination:g}°",
        "Noise": options.noise,
    }
    sections = [
        Section(
            "Signal",
            f"The true field less the reference, to degree {options.max_degree}.",
            water_height_maps({"Water and ice": (signal, 0.0)}),
        ),
        Section("The first day", "K-band ranging and one accelerometer, as measured.", figure),
    ]
    return Report(
        "Simulated mission",
        f"Satellites {' and '.join(first_day.names)} from {iso_time(simulation.start)[:10]}.",
        facts,
        sections,
    )
