"""Ranging parameters and a field that varies. The errors are put in here, by formulas of the tests' own."""

import dataclasses

import numpy as np
import pyshtools
import pytest
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

import gracejax as gj
from gracejax.commands.gravity.solution_files import write_solution
from gracejax.commands.results import Results
from gracejax.gravity.time_variable import COSINE, SINE, TREND, FieldVariation
from gracejax.recovery import RecoveryOptions, recover
from gracejax.recovery.field_combination import combine_fields
from gracejax.report.recovery_report import recovery_report
from gracejax.settings.recover import RecoverSettings

DEGREE, YEAR, TIME = 8, 365.25 * 86400, np.arange(17281) * 5.0
MISSION = {"max_degree": DEGREE, "reference_degree": DEGREE, "background": "static"}


@pytest.fixture(scope="module")
def flown():
    mission = gj.simulation.Simulation(gj.simulation.SimulationOptions(days=2, **MISSION))
    return mission, list(mission)


def recovered(flown, error, save_normals=None, **options):
    """From range rates with `error(day, time, true rate)` added."""
    (mission, simulated), days = flown, []
    for day in simulated:
        observed, relative = day.observations(options.get("ranging", "kbr")), day.orbits[1] - day.orbits[0]
        rate = np.sum(relative[:, :3] * relative[:, 3:], axis=1) / np.linalg.norm(relative[:, :3], axis=1)
        series = observed.range_rate
        values = series.values + error(day, series.offset, make_interp_spline(TIME, rate, 7))
        days.append(dataclasses.replace(observed, range_rate=dataclasses.replace(series, values=values)))
    solution = recover(
        days,
        mission.reference,
        (),
        RecoveryOptions(max_degree=DEGREE, **options),
        rotation=mission.rotation,
        save_normals=save_normals,
    )
    assert solution.converged and 0.7 < solution.error_ratio(mission.true_field) < 1.3
    return solution


@pytest.mark.slow
def test_an_antenna_center_that_is_2_mm_off_comes_back(flown):
    offsets = np.array([[0, 2e-3, 0], [0, 0, -2e-3]])

    def error(day, time, rate):
        arms = [
            Rotation.from_quat(q, scalar_first=True).apply(c)
            for q, c in zip(day.attitudes, offsets, strict=True)
        ]
        between = day.orbits[1, :, :3] - day.orbits[0, :, :3]
        longer = np.linalg.norm(between + arms[1] - arms[0], axis=1) - np.linalg.norm(between, axis=1)
        return make_interp_spline(TIME, longer, 7)(time, 1)

    normals = []
    solution = recovered(flown, error, normals.append, antenna_centers=True)
    value, sigma = solution.ranging_parameters["C-D:antenna_center"]
    assert (np.abs(value - offsets) < 3 * sigma).all() and sigma[:, 1:].max() < 5e-5
    _, total, combined, _ = combine_fields(normals.__getitem__, len(normals), iterations=1)
    assert (
        np.abs(total.others.apriori + combined.correction[-6:] - value.ravel()) < 0.02 * sigma.ravel()
    ).all()
    np.testing.assert_allclose(combined.sigma, solution.adjustment.sigma, rtol=0.005)
    assert "D, antenna center (mm), z" in recovery_report(solution, "kbr").html([], "")


@pytest.mark.slow
def test_a_laser_scale_and_time_offset_come_back(flown):
    flags = {"ranging": "lri", "laser_scale": True, "laser_time_offset": True}
    solution = recovered(flown, lambda day, time, rate: (1 + 2e-6) * rate(time + 70e-6) - rate(time), **flags)
    for name, true in (("C-D:laser_scale", 2e-6), ("C-D:laser_time_offset", 70e-6)):
        daily, (mean, sigma) = solution.adjustment[name], solution.ranging_parameters[name]
        assert (np.abs(daily.value - true) < 3 * daily.sigma).all()
        assert abs(mean - true) < 3 * sigma < mean  # it is also told from zero
    assert solution.ranging_parameters["C-D:laser_scale"][1] < 2e-7
    assert "C-D:laser_scale:2020-01-02" in solution.days[1].parameter_names


@pytest.mark.slow
def test_empirical_terms_take_up_a_bias_a_drift_and_a_wave(flown):
    def error(day, time, rate):
        middle = day.orbits.mean(axis=0)
        normal = np.cross(middle[:, :3], middle[:, 3:])
        sine = (
            middle[:, 2]
            / np.linalg.norm(middle[:, :3], axis=1)
            * np.linalg.norm(normal, axis=1)
            / np.hypot(*normal.T[:2])
        )
        return 4e-6 * (time // 43200) + 3e-6 * ((time % 43200 + 2.5) / 21600 - 1) + 5e-6 * sine[:-1]

    solution = recovered(flown, error, range_rate_terms="periodic", range_rate_term_interval=43200)
    for name, true in (("bias", [0, 3e-6, 4e-6, 3e-6]), ("periodic", [[0, 0], [5e-6, 5e-6]])):
        found = solution.adjustment[f"C-D:range_rate_{name}"]
        assert (np.abs(found.value - np.array(true)) < 3.5 * found.sigma).all()
    assert solution.adjustment["C-D:range_rate_bias"].sigma.max() < 1e-6


@pytest.mark.slow
def test_a_trend_and_an_annual_term_come_back():
    random, numbering, start = (
        np.random.default_rng(0),
        gj.gravity.Numbering(2, 3),
        gj.frames.gps_seconds("2020-01-01"),
    )
    terms = np.asarray(numbering.unpack(2e-10 * random.normal(size=(3, numbering.size))))
    zero = gj.GravityField(np.zeros((4, 4)), np.zeros((4, 4)))
    varying = FieldVariation((TREND, COSINE, SINE), terms, np.abs(terms), start, start + 2 * YEAR).added_to(
        zero
    )
    days = []
    for date in ("2020-01-01", "2020-03-20", "2020-06-10", "2020-09-01", "2020-11-20", "2021-02-10"):
        options = gj.simulation.SimulationOptions(days=1, start=date, **MISSION)
        mission = gj.simulation.Simulation(options, forces=[gj.forces.TimeVariableGravity(varying)])
        days += [day.observations() for day in mission]
    options = RecoveryOptions(max_degree=DEGREE, trend=True, annual=True, variation_degree=3)
    solution = recover(days, mission.reference, (), options, rotation=mission.rotation)
    found = solution.variation
    standard = (found.coefficients - terms)[found.sigma > 0] / found.sigma[found.sigma > 0]
    assert (
        len(standard) == 36 and np.abs(standard).max() < 4 and np.median(found.sigma[found.sigma > 0]) < 5e-11
    )
    assert (found.start, found.end) == (start, gj.frames.gps_seconds("2021-02-11"))
    assert "Trend and annual terms" in recovery_report(solution, "kbr").html([], "")


def test_a_varying_field_is_written_as_icgem_2(tmp_path):
    random, start, static = (
        np.random.default_rng(0),
        gj.frames.gps_seconds("2021-01-01"),
        gj.gravity.bundled_field(4),
    )
    terms = np.asarray(gj.gravity.Numbering(2, 3).unpack(1e-10 * random.normal(size=(3, 12))))
    variation = FieldVariation((TREND, COSINE, SINE), terms, np.abs(terms), start, start + 730 * 86400)
    path = tmp_path / "varying.gfc"
    gj.io.write_gravity_field(path, static.with_sigmas(np.full((2, 5, 5), 1e-12)), variation=variation)
    years = 500 * 86400 / YEAR
    wanted = static.plus(
        np.tensordot([years, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)], terms, 1)
    ).coefficients
    np.testing.assert_allclose(
        gj.read_gravity_field(path, start + 500 * 86400).coefficients, wanted, rtol=0, atol=1e-18
    )
    # pyshtools counts calendar years, of 365 days here.
    np.testing.assert_allclose(
        pyshtools.shio.read_icgem_gfc(str(path), epoch="20220516")[0], wanted, rtol=0, atol=2e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"laser_scale": True}, "needs --ranging lri"),
        ({"antenna_centers": True, "ranging": "lri"}, "needs --ranging kbr"),
        ({"antenna_sigma": 1.0}, "needs --antenna-centers"),
        ({"range_rate_terms": "bias", "approach": "short-arc"}, "daily arcs only"),
        ({"variation_degree": 4}, "needs --trend or --annual"),
        ({"trend": True, "variation_degree": 61}, "from min_degree to max_degree"),
    ],
)
def test_a_flag_that_would_have_no_effect_is_refused(options, message):
    with pytest.raises(gj.InputError, match=message):
        RecoveryOptions(**options)


@pytest.mark.slow
def test_antenna_centers_need_attitudes(flown):
    mission, day = flown[0], flown[1][0].observations()
    blind = dataclasses.replace(
        day, satellites=tuple(dataclasses.replace(s, attitude=None) for s in day.satellites)
    )
    given = (
        mission.reference,
        (),
        RecoveryOptions(max_degree=DEGREE, antenna_centers=True, non_gravitational="none"),
    )
    with pytest.raises(gj.InputError, match="Add their SCA1B"):
        recover([blind], *given, rotation=mission.rotation)


@pytest.mark.slow
def test_an_error_of_the_tide_model_comes_back(tmp_path):
    error = np.zeros((1, 2, 2, 4, 4))
    error[0, 0, 0, 2, 2], error[0, 1, 1, 3, 1] = 6e-10, -3e-10  # as if the model lacked M2
    tide = gj.forces.OceanTides(error, np.array([[2.0, 0, 0, 0, 0, 0]]), np.eye(1))
    mission = gj.simulation.Simulation(gj.simulation.SimulationOptions(days=2, **MISSION), forces=[tide])
    options = RecoveryOptions(max_degree=DEGREE, tide_corrections="m2", tide_correction_degree=3)
    solution = recover(
        [day.observations() for day in mission], mission.reference, (), options, rotation=mission.rotation
    )
    found = solution.tide_corrections
    assert solution.converged and 0.7 < solution.error_ratio(mission.true_field) < 1.3
    assert (np.abs(found.coefficients - error) <= 3.5 * found.sigma).all()
    assert (found.sigma[error != 0] < 0.1 * np.abs(error[error != 0])).all()
    np.testing.assert_array_equal(found.force.multipliers, tide.multipliers)
    (maps,) = (s.figure for s in recovery_report(solution, "kbr").sections if s.title == "Tide corrections")
    assert any(axes.get_title().startswith("M2, sine") for axes in maps.axes)
    with Results(RecoverSettings(data=tmp_path, out=tmp_path)) as results:
        write_solution(results, solution)
        stored = gj.read_gravity_field(results.path("tide_corrections/M2_sin.gfc"))
    assert stored.s[3, 1] == found.coefficients[0, 1, 1, 3, 1]
