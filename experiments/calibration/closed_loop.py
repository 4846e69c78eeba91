"""Both steps of the calibration, and the transplant, against the truth of a simulation."""

import dataclasses

import numpy as np
from mission import MAX_DEGREE, save, simulated, with_readings

from gracejax import calibration, recovery
from gracejax.report.page import new_figure

GAIN = np.array([1.03, 0.98, 1.02])

simulation, flown = simulated(2)
rotation, days = simulation.rotation, [day.observations() for day in flown]
fits = {
    "step one, from the positions": [
        calibration.calibrate_against_positions(day, simulation.reference, rotation=rotation) for day in days
    ]
}
fits["step one, by the pair"] = [
    calibration.calibrate_against_orbit(day, simulation.reference, rotation=rotation) for day in days
]
options = recovery.RecoveryOptions(max_degree=MAX_DEGREE)
solution = recovery.recover(days, simulation.reference, (), options, rotation=rotation)
fits["with the gravity field"] = [day.calibrations for day in solution.days]

figure = new_figure(6.5)
for axes, (label, found) in zip(figure.subplots(3, sharex=True), fits.items(), strict=True):
    pairs = [
        (fit[name], true)
        for fit, day in zip(found, flown, strict=True)
        for name, true in zip(day.names, day.accelerometers, strict=True)
    ]
    scales = np.array([(fit.scale - true.scale) / fit.scale_sigma for fit, true in pairs]).reshape(-1, 9)
    hourly = [(np.linspace(0, len(fit.bias) - 1, 25).astype(int), fit, true) for fit, true in pairs]
    biases = np.concatenate([(fit.bias[k] - true.bias[::720]) / fit.bias_sigma[k] for k, fit, true in hourly])
    print(
        f"{label}: error over sigma of the scales RMS {np.sqrt(np.mean(scales**2)):.2f}, "
        f"largest {np.abs(scales).max():.2f};"
        f" of the biases RMS {np.sqrt(np.mean(biases**2)):.2f}, largest {np.abs(biases).max():.2f};"
        f" sigma of the diagonal {np.diag(pairs[0][0].scale_sigma)}",
        flush=True,
    )
    axes.plot(np.arange(9), scales.T, "o", color="C0", markersize=4)
    axes.plot(np.arange(9, 12), biases.T, ".", color="C1", markersize=2)
    axes.axhspan(-3, 3, color="C4", alpha=0.15)
    axes.set_title(f"Error over sigma: {label}")
axes.set_xticks(range(12), [f"S{i}{j}" for i in "xyz" for j in "xyz"] + [f"bias {i}" for i in "xyz"])
save(figure, "closed_loop")

rescaled = with_readings(days[0], lambda _, readings: readings.values * GAIN)
again = (
    calibration.calibrate_against_positions(rescaled, simulation.reference, rotation=rotation),
    calibration.calibrate_against_orbit(rescaled, simulation.reference, rotation=rotation),
)
for (label, found), other in zip(fits.items(), again, strict=False):
    print(
        f"{label}: readings times {GAIN} divide the scales by",
        np.diag(found[0]["C"].scale) / np.diag(other["C"].scale),
    )

exact = with_readings(
    days[0],
    lambda i, readings: np.asarray(
        flown[0].accelerometers[i].calibrate(np.r_[readings.values, readings.values[-1:]])
    )[:-1],
)
own = exact.satellites[1].acceleration
print("D's own signal (nm/s^2):", 1e9 * own.values.std(axis=0))
# The transplant's model is wrong on purpose: a hotter Sun than the simulated one, and less accommodation.
model = simulation.surface_forces
wrong = dataclasses.replace(
    model,
    atmosphere=dataclasses.replace(model.atmosphere, solar_flux=130.0),
    gas_surface=dataclasses.replace(model.gas_surface, normal=0.9),
)
for correct in (False, True):
    moved = calibration.transplant(exact, "C", wrong, correct=correct, rotation=rotation).acceleration
    error = moved.values - own.values[(moved.offset / 5).astype(int)]
    print(
        f"transplant less D's own readings, correct={correct} (nm/s^2):",
        1e9 * np.sqrt(np.mean(error**2, axis=0)),
    )
