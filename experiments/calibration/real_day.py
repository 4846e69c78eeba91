"""Modeled surface forces fitted to a real day's orbits, against no model.

Usage: real_day.py LEVEL1B_FOLDER REFERENCE_FIELD OCEAN_TIDES SPACE_WEATHER
"""

import sys

import numpy as np
from mission import save

from gracejax import adjust, forces, recovery
from gracejax.commands.background import load_background
from gracejax.commands.surface_model import with_measured_mass
from gracejax.io.instruments.observations import observations_of
from gracejax.io.level1.catalog import Catalog
from gracejax.io.models.surface_files import read_space_weather
from gracejax.report.page import new_figure
from gracejax.settings.background import BackgroundOptions

folder, reference, tides, weather = sys.argv[1:]
catalog = Catalog([folder], ("GNV1B", "SCA1B", "MAS1B"))
start = catalog.days[0]
tables = catalog.read(start)
day = observations_of(tables, start, "none")
background = load_background(BackgroundOptions(reference=reference, ocean_tides=tides, tide_degree=40), start)
models = [forces.StaticGravity(background.reference), *background.forces.values()]
options = recovery.RecoveryOptions(non_gravitational="none", ranging="none")
bare = recovery.daily_arc(day, models, options, rotation=background.rotation)
msis = forces.Msis(read_space_weather(weather))
CASES = {
    "no model": None,
    "MSIS 2.1": (msis, 86400),
    "MSIS 2.1, drag factor every 90 min": (msis, 5400),
}

figure = new_figure(3.8)
axes = figure.subplots()
for label, case in CASES.items():
    arc = bare
    if case:
        model = {
            name: with_measured_mass(forces.SurfaceModel(atmosphere=case[0]), tables, name)
            for name in arc.names
        }
        arc = recovery.with_surface_forces(bare, day, model, drag_interval=case[1], model_error=0)
    fit = adjust(arc, models)
    residuals = np.array([fit.residuals[f"position:{name}"][0] for name in arc.names])
    print(f"{label}: position RMS of {arc.names} {np.sqrt(np.mean(residuals**2, axis=(1, 2)))} m")
    for key in (
        [f"{name}:{force}" for name in arc.names for force in ("drag", "solar_pressure", "earth_radiation")]
        if case
        else ()
    ):
        factors, sigmas = 1 + fit[key].value, fit[key].sigma
        print(
            f"  {key}: mean {factors.mean():.3f}, from {factors.min():.3f} to {factors.max():.3f}, "
            f"sigma {np.median(sigmas):.3f}",
            flush=True,
        )
    axes.semilogy(
        np.linspace(0, 24, residuals.shape[1]),
        np.linalg.norm(residuals[0], axis=1),
        label=label,
    )
axes.set(title=f"Distance of the fitted orbit of {bare.names[0]} from GNV1B (m)", xlabel="Hours")
figure.legend(loc="outside lower center", ncols=4)
save(figure, "real_day")
