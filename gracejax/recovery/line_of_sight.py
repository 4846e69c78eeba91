"""Line-of-sight gravity differences: what the reference field and the background models lack, along the orbit.

The fit has moved most of that signal into its estimate, which is therefore evaluated along the fitted orbits. The
rest is in the residuals. Their range acceleration becomes gravity through the transfer function of Ghobadi-Far et al.
(2018), which holds from 1 mHz on for a low pair that flies in line.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.interpolate import make_interp_spline

from gracejax.data.constants import DAY
from gracejax.gravity import GravityField
from gracejax.recovery.along_orbit import Readings, fade_in, filtered, of_pair, range_acceleration
from gracejax.recovery.day_fit import DayFit
from gracejax.recovery.solution import Solution
from gracejax.signal.grid import DAILY

_SHORTEST_REVOLUTION = 5400.0
_SAMPLES_OF_A_WAVE = 3.5  # with these, a spline of degree 7 is good to 1e-3 of the highest degree
_STRIDES = 12, 6, 3, 2, 1


def line_of_sight_gravity(solution: Solution) -> Iterator[Readings]:
    """For each day of each inline pair: the `gravity_difference`, and the parts of it, in m/s^2.

    It is positive where the gravity that the models lack pulls the satellites apart.
    """
    for day in solution.days:
        acceleration, weight = range_acceleration(day)
        if day.is_inline and weight.any():
            estimated = _of_estimate(solution, day)
            yield of_pair(
                day,
                weight > 0,
                gravity_difference=estimated + filtered(acceleration, _transfer),
                estimated_gravity_difference=estimated,
                range_acceleration=acceleration,
                weight=weight,
            )


def _transfer(frequency: Float[np.ndarray, " frequency"]) -> Float[np.ndarray, " frequency"]:
    return (1 + 3.5e-4 * frequency**-1.04) * fade_in(frequency, 0.5e-3, 1e-3)


def _of_estimate(solution: Solution, day: DayFit) -> Float[np.ndarray, " step"]:
    """The part of the static estimate, of its terms in time at noon, and of the short-period gravity."""

    def field_of(coefficients: Float[np.ndarray, "2 degree order"]) -> GravityField:
        return GravityField(coefficients[0], coefficients[1], solution.field.gm, solution.field.radius)

    change = field_of(solution.change)
    if solution.variation is not None:
        change = solution.variation.added_to(change).evaluate(np.array(day.start + DAY / 2))
    total = _difference(change, day)
    if (series := solution.short_period) is not None and solution.adjustment is not None:
        arcs = [(int(arc.start), arc.satellites) for arc in solution.adjustment.arcs]
        arc = arcs.index((day.start, day.satellites))
        knots = series.gps_time[arc] - day.start
        for coefficients, peak in zip(series.coefficients[arc], np.eye(len(knots)), strict=True):
            share = np.interp(DAILY.time[:-1], knots, peak)
            total += share * _difference(field_of(coefficients), day)
    return total


def _difference(field: GravityField, day: DayFit) -> Float[np.ndarray, " step"]:
    """The difference of a field's attraction along the line of sight, from as few epochs as its degree needs."""
    longest_step = _SHORTEST_REVOLUTION / max(field.max_degree, 1) / _SAMPLES_OF_A_WAVE
    stride = next((stride for stride in _STRIDES if stride * DAILY.step <= longest_step), 1)
    epochs = np.unique(np.r_[0 : DAILY.steps : stride, DAILY.steps - 1])
    positions = day.earth_fixed_orbits[:, epochs, :3]
    first, second = np.asarray(field.acceleration(positions))
    line = positions[1] - positions[0]
    values = np.sum((second - first) * line, axis=1) / np.linalg.norm(line, axis=1)
    return make_interp_spline(epochs, values, 7)(np.arange(DAILY.steps))
