"""The report of a recovery."""

from collections.abc import Mapping, Sequence

import numpy as np

from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.recovery import Solution
from gracejax.report.field_figures import (
    SMOOTHING,
    draw_degree_amplitudes,
    draw_triangle,
    series_maps,
    variation_section,
    water_height_maps,
)
from gracejax.report.fit_figures import calibration_figure, variance_figure
from gracejax.report.page import BLUE, INK, ORANGE, Report, Section, new_figure
from gracejax.report.residual_figures import residual_sections
from gracejax.sensors import Accelerometer

_RANGING = {
    "antenna_center": ("antenna center (mm)", 1e3),
    "laser_scale": ("laser scale (ppm)", 1e6),
    "laser_time_offset": ("laser time offset (µs)", 1e6),
}


def recovery_report(
    solution: Solution,
    ranging: str,
    true_field: GravityField | None = None,
    true_accelerometers: Mapping[int, Sequence[Accelerometer]] | None = None,
) -> Report:
    """The report of a solution. With the truth of a simulation, it also shows true errors."""
    days, (*names, last) = solution.days, solution.satellites
    count = len({day.start for day in days})
    state = (
        "converged" if solution.converged else "single pass" if solution.iterations == 1 else "not converged"
    )
    facts = {"Observations": f"{solution.observations:,}", "Parameters": f"{solution.parameters:,}"}
    if solution.range_rate_rms is not None:
        facts["Range rate RMS"] = f"{1e6 * solution.range_rate_rms:.3g} µm/s"
    facts["Position RMS"] = f"{1e3 * (solution.position_rms or 0):.3g} mm"
    facts["Iterations"] = f"{solution.iterations}, {state}"
    if true_field is not None:
        facts["True / formal error"] = f"{solution.error_ratio(true_field):.2f}"
    factors = ", ".join(
        f"{name.replace('_', ' ')} {value:.3g}" for name, value in solution.variance_factors.items()
    )
    sections = [
        *_finding_sections(solution),
        *_field_sections(solution, true_field),
        *_variation_sections(solution),
        *residual_sections(solution, ranging),
        Section(
            "Variance factors",
            "Square roots, for each 3 h segment and any accelerometers of each day. Over the period the factors "
            f"are: {factors}.",
            variance_figure(solution),
        ),
    ]
    if any(day.calibrations for day in days):
        sections.append(
            Section(
                "Accelerometer calibration",
                "a = S · measured + b in the science reference frame, day by day, with one sigma"
                f"{'; dotted lines are the truth' if true_accelerometers else ''}. The table gives S "
                "averaged over the days.",
                calibration_figure(solution, true_accelerometers or {}),
                _scale_table(solution),
            )
        )
    if solution.ranging_parameters:
        text = (
            "Each antenna center less the assumed one, in the SRF, and the means of the laser's daily terms."
        )
        sections.append(Section("Ranging parameters", text, table=_ranging_table(solution)))
    sections.append(Section("Days", "What each daily arc contributed.", table=_day_table(solution)))
    subject = f"Satellites {', '.join(names)} and" if names else "Satellite"
    lead = (
        f"{subject} {last}, {count} day{'s' * (count > 1)} from {iso_time(days[0].start)[:10]} to "
        f"{iso_time(days[-1].start)[:10]}. Degrees {solution.min_degree} to {solution.max_degree}, "
        f"{'without regularization' if solution.kaula_variance is None else 'with Kaula regularization'}. "
        f"Errors of the tide and de-aliasing models: {solution.model_errors}."
    )
    return Report("Gravity field solution", lead, facts, sections)


def _finding_sections(solution: Solution) -> list[Section]:
    if not solution.findings:
        return []
    rows = [(each.day, each.instrument, each.cause, each.treatment) for each in solution.findings]
    table = [("Day", "Instrument", "Cause", "Treatment"), *rows]
    return [Section("Faults in the data", "What screening and the variance factors found.", table=table)]


def _field_sections(solution: Solution, true_field: GravityField | None) -> list[Section]:
    change, sigma = solution.change, solution.sigma
    curves = {"estimate less reference": (change, {"color": INK})}
    maps = {"Estimate less reference": (change, 0.0), "The same, 400 km Gaussian": (change, SMOOTHING)}
    if true_field is not None:
        error = solution.error(true_field)
        curves = {"signal": (change - error, {"color": INK}), "true error": (error, {"color": ORANGE})}
        maps = {
            "True signal": (change - error, 0.0),
            "Recovered": (change, 0.0),
            "Error": (error, 0.0),
            "Error, 400 km Gaussian": (error, SMOOTHING),
        }
    figure = new_figure(3.9)
    left, right = figure.subplots(1, 2)
    draw_degree_amplitudes(
        left, {**curves, "formal error": (sigma, {"color": BLUE, "linestyle": "--"})}, solution.min_degree
    )
    draw_triangle(right, sigma, "Formal error of each coefficient")
    return [
        Section(
            "Signal and errors",
            f"Relative to the reference field. Formal errors are from the {solution.sigma_source}.",
            figure,
        ),
        Section(
            "Water height",
            "Equivalent water height on an elastic Earth. Each map has its own color scale.",
            water_height_maps(maps),
        ),
    ]


def _variation_sections(solution: Solution) -> list[Section]:
    """What was estimated of the field's changes in time."""
    sections = [] if solution.variation is None else [variation_section(solution.variation)]
    if (series := solution.short_period) is not None:
        titles = [iso_time(time)[:16].replace("T", " ") for time in series.gps_time[:, :-1].ravel()]
        degrees = np.unique(np.geomspace(2, len(series.sigma) - 1, 6).round().astype(int))
        sections.append(
            Section(
                "Short-period gravity",
                "Its departure from the mean field at some of the knots, as water height. The table gives the "
                "standard deviation of one coefficient in its prior.",
                series_maps(titles, np.concatenate(series.coefficients[:, :-1])),
                [
                    ["Degree", *map(str, degrees)],
                    ["Sigma", *(f"{sigma:.2g}" for sigma in series.sigma[degrees])],
                ],
            )
        )
    if (tides := solution.tide_corrections) is not None:
        maps = {
            f"{wave}, {part}": (field, 0.0)
            for wave, fields in zip(tides.waves, tides.coefficients, strict=True)
            for part, field in zip(("cosine", "sine"), fields, strict=True)
        }
        text = (
            "The water height that is to be added to the tide model, by the phase of each Doodson argument."
        )
        sections.append(Section("Tide corrections", text, water_height_maps(maps)))
    return sections


def _ranging_table(solution: Solution) -> list[list[str]]:
    rows = [["Parameter", "Value", "Sigma"]]
    for name, (value, sigma) in solution.ranging_parameters.items():
        pair, kind = name.split(":")
        labels = [f"{pair}, {_RANGING[kind][0]}"]
        if np.ndim(value):
            labels = [
                f"{satellite}, {_RANGING[kind][0]}, {axis}"
                for satellite in pair.split("-", 1)
                for axis in "xyz"
            ]
        for label, *numbers in zip(labels, np.ravel(value), np.ravel(sigma), strict=True):
            rows.append([label, *(f"{_RANGING[kind][1] * number:.4g}" for number in numbers)])
    return rows


def _scale_table(solution: Solution) -> list[list[str]]:
    rows = [["Satellite, row", "x", "y", "z"]]
    for name, (scale, sigma) in solution.mean_scales.items():
        for axis, values, errors in zip("xyz", scale, sigma, strict=True):
            rows.append(
                [f"{name}, {axis}", *(f"{v:.5f} ± {e:.5f}" for v, e in zip(values, errors, strict=True))]
            )
    return rows


def _day_table(solution: Solution) -> list[list[str]]:
    rows = [
        [
            "Day",
            "Satellites",
            "Surface forces",
            "Range rates",
            "Down-weighted",
            "RMS (µm/s)",
            "Positions",
            "RMS (mm)",
        ]
    ]
    for day in solution.days:
        rate, positions = (
            day.range_rate_residual[day.range_rate_weight > 0],
            day.position_residual[day.position_weight > 0],
        )
        outliers = ((day.range_rate_weight > 0) & (day.range_rate_weight < 1)).sum()
        rate_rms = f"{1e6 * np.sqrt(np.mean(rate**2)):.3g}" if len(rate) else "none"
        position_rms = f"{1e3 * np.sqrt(np.mean(positions**2)):.3g}"
        rows.append(
            [
                iso_time(day.start)[:10],
                ", ".join(day.satellites),
                day.non_gravitational,
                f"{len(rate):,}",
                f"{outliers:,}",
                rate_rms,
                f"{len(positions):,}",
                position_rms,
            ]
        )
    return rows
