"""The error of C20 under three calibrations, with cross-axis errors and a thermal drift in the readings."""

import numpy as np
from mission import MAX_DEGREE, save, simulated, with_readings

from gracejax import recovery
from gracejax.gravity import degree_amplitudes
from gracejax.report.page import new_figure
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.signal import TimeSeries

CALIBRATIONS = {
    "cubic polynomial, diagonal scale": {"bias_interval": 86400, "scale": "diagonal"},
    "spline, diagonal scale": {"scale": "diagonal"},
    "spline, full matrix": {"scale": "full"},
}
CROSS = np.array([[0, 0, 0, 6, -8, 5, -4, 7, 9], [0, 0, 0, -5, 6, 8, 7, -6, -4]]) * 1e-3
THERMAL = np.array([[2e-9, 4e-8, 3e-9], [-3e-9, 5e-8, 2e-9]])  # m/s^2/K

simulation, flown = simulated(3)


def spoiled(satellite: int, readings: TimeSeries) -> np.ndarray:
    """The temperature swings by a kelvin over a day, and by half of one with a heater's 17 h cycle."""
    days = (readings.start - simulation.start + readings.offset) / 86400
    temperature = np.sin(2 * np.pi * days + satellite) + 0.5 * np.sin(2 * np.pi * days / 0.7)
    varying = readings.values - readings.values.mean(axis=0)
    return (
        readings.values
        + varying @ np.asarray(scale_matrix(CROSS[satellite])).T
        + np.outer(temperature, THERMAL[satellite])
    )


days, figure = [with_readings(day.observations(), spoiled) for day in flown], new_figure(3.8)
bars, curves = figure.subplots(1, 2)
for index, (label, choice) in enumerate(CALIBRATIONS.items()):
    options = recovery.RecoveryOptions(max_degree=MAX_DEGREE, **choice)
    solution = recovery.recover(days, simulation.reference, (), options, rotation=simulation.rotation)
    error = solution.error(simulation.true_field)
    print(
        f"{label}: C20 error {error[0, 2, 0]:.2e}, sigma {solution.sigma[0, 2, 0]:.2e}; all coefficients "
        f"{np.linalg.norm(error):.2e}; variance factors {solution.variance_factors}",
        flush=True,
    )
    bars.bar(label.replace(", ", ",\n"), abs(error[0, 2, 0]), color=f"C{index}")
    bars.plot(index, solution.sigma[0, 2, 0], "k_", markersize=30)
    curves.semilogy(range(2, MAX_DEGREE + 1), degree_amplitudes(error)[2:], label=label)
bars.set_title("Error of C20, and its sigma")
curves.set(title="Error by degree", xlabel="Degree")
figure.legend(loc="outside lower center", ncols=3)
save(figure, "c20")
