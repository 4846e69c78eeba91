"""gracejax simulate"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from gracejax.commands.background import REFERENCE_VARIATION, Background, load_background
from gracejax.commands.gravity.solution_files import field_arrays
from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs
from gracejax.data.constants import DAY
from gracejax.frames import gps_seconds, iso_time
from gracejax.io import Level1, write_gravity_field
from gracejax.io.atomic import write_text
from gracejax.io.configuration import load_settings, to_toml
from gracejax.io.instruments.gps_orbits import write_gps_orbits
from gracejax.io.instruments.noise_spectra import read_noise_spectrum
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.instruments.simulated_raw import level1a_products
from gracejax.io.level1.products import write_day
from gracejax.io.text import PathLike
from gracejax.report.simulation_report import simulation_report
from gracejax.settings.background import BackgroundOptions
from gracejax.settings.simulate import SimulateSettings
from gracejax.simulation import Instruments, SimulatedDay, Simulation
from gracejax.simulation.raw_gps import gps_orbits
from gracejax.simulation.raw_instruments import angular_accelerations, read_raw_instruments
from gracejax.simulation.thrusters import ThrustingSimulation

_HOUR = 720  # epochs


def simulate(*, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Simulate Level-1 data, with the true field and a configuration that recovers it; returns the summary."""
    settings = load_settings(SimulateSettings, config, flags)
    with Results(settings, ["true.gfc", "reference.gfc", "recover.toml", "data"]) as results:
        results.progress("simulating", 0, settings.days)
        duration = settings.days * DAY
        background = load_background(settings, gps_seconds(settings.start) + duration / 2, duration)
        spectra = settings.ranging_spectrum, settings.accelerometer_spectrum
        results.record_inputs([*background.files, *surface_inputs(settings), *spectra])
        kind = ThrustingSimulation if settings.level == "1a" else Simulation
        instruments, truth = _instruments(settings), {}
        simulation = kind(
            settings,
            surface_forces=load_surface_model(settings),
            instruments=instruments,
            reference=background.reference,
            background=list(background.forces.values()),
            rotation=background.rotation,
        )
        for index, day in enumerate(simulation):
            if index == 0:
                first_day = day
            write_day(
                results.path("data"),
                _products(simulation, day, settings.level),
                day.start,
                settings.format,
                "simulated",
            )
            if settings.level == "1a":
                name = f"gps/GPS_{iso_time(day.start)[:10]}.sp3"
                write_gps_orbits(results.path(name), gps_orbits(simulation, day.start))
            truth[iso_time(day.start)[:10]] = {
                name: {
                    "initial_state": orbit[0].copy(),
                    "scale": instrument.scale,
                    "bias": np.array(instrument.bias)[::_HOUR].copy(),
                }
                for name, orbit, instrument in zip(day.names, day.orbits, day.accelerometers, strict=True)
            }
            results.progress("simulating", index + 1, settings.days)
        write_gravity_field(results.path("true.gfc"), simulation.true_field, "simulated_truth")
        write_gravity_field(
            results.path("reference.gfc"),
            simulation.reference,
            "reference" if settings.reference else "GGM05S",
        )
        degrees = settings.model_dump(include={"max_degree", "reference_degree", "background"})
        data = "data" if settings.level == "1b" else "level1b/data"
        if settings.level == "1a":
            raw = {
                "data": ["data"],
                "gps_orbits": ["gps"],
                "background": settings.background,
                "out": "level1b",
            }
            write_text(results.path("level1b.toml"), to_toml("level1b", raw))
        write_text(
            results.path("recover.toml"),
            to_toml(
                "recover",
                {
                    "data": [data],
                    "reference": "reference.gfc",
                    "min_degree": 2,
                    **degrees,
                    **_model_files(settings, background),
                    "background_warnings": False,
                    **instruments.recovery_settings(),
                },
            ),
        )
        summary = {
            "start": min(truth),
            "end": max(truth),
            "days": settings.days,
            "max_degree": settings.max_degree,
            "satellites": {name: {"scale": values["scale"]} for name, values in truth[min(truth)].items()},
        }
        arrays = {
            "true_field": field_arrays(simulation.true_field),
            "reference": field_arrays(simulation.reference),
            "days": truth,
        }
        if simulation.aliasing is not None:
            arrays["short_period"] = dataclasses.asdict(simulation.aliasing.signal)
            arrays["tide_errors"] = dataclasses.asdict(simulation.aliasing.tides)
        size = settings.max_degree + 1
        signal = np.asarray(simulation.true_field.plus(-simulation.reference.coefficients).coefficients)[
            :, :size, :size
        ]
        return results.finish(summary, arrays, lambda: simulation_report(simulation, first_day, signal))


def _model_files(settings: SimulateSettings, background: Background) -> dict[str, Any]:
    """The settings that give `recover` the models of the simulation. reference.gfc stands for a static reference."""
    names = set(BackgroundOptions.model_fields) - {"reference_degree", "background"}
    if REFERENCE_VARIATION not in background.forces:
        names.remove("reference")

    def absolute(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(absolute, value))
        return str(value.resolve()) if isinstance(value, Path) else value

    given = settings.model_dump(include=names, exclude_defaults=True)
    return {name: absolute(value) for name, value in given.items()}


def _instruments(settings: SimulateSettings) -> Instruments:
    ranging, accelerometer = settings.ranging_spectrum, settings.accelerometer_spectrum
    return Instruments.from_options(settings).with_spectra(
        ranging and read_noise_spectrum(ranging, "laser"),
        accelerometer and read_noise_spectrum(accelerometer, "accelerometer"),
    )


def _products(simulation: Simulation, day: SimulatedDay, level: str) -> list[Level1]:
    if level == "1a":
        return level1a_products(day, read_raw_instruments(simulation, day))
    # GRACE-FO's ACT1B has no angular accelerations.
    return level1b_products(day, angular_accelerations(simulation, day) if day.names == ("A", "B") else ())
