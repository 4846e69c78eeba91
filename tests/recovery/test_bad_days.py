"""One of two simulated days has a fault, and `recover` runs with its defaults."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from hypothesis import given, strategies

import gracejax as gj
from gracejax import InputError
from gracejax.recovery import RecoveryOptions, linear_problem, recover
from gracejax.recovery.preparation import arcs_of
from gracejax.recovery.screening.findings import LEFT_OUT, Findings
from gracejax.recovery.screening.readings import screened
from gracejax.sensors import disturbances
from gracejax.signal import TimeSeries
from gracejax.signal.kaiser import low_pass_taps
from gracejax.simulation import Simulation, SimulationOptions
from gracejax.simulation.thrusters import ThrustingSimulation

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
OPTIONS, ROTATION = RecoveryOptions(max_degree=12), gj.frames.EarthRotationAngle()
TIME = np.arange(17280) * 5.0
X, Y, Z = np.eye(3)


@functools.cache
def simulated(seed, kind=Simulation):
    options = SimulationOptions(days=2, max_degree=12, reference_degree=12, background="static", seed=seed)
    simulation = kind(options)
    return simulation, list(simulation)


def solved(seed, *days):
    return recover(days, simulated(seed)[0].reference, (), OPTIONS, rotation=ROTATION)


def days_of(seed, kind=Simulation):
    return [day.observations() for day in simulated(seed, kind)[1]]


@functools.cache
def error_without_the_day(seed):
    return np.linalg.norm(solved(seed, days_of(seed)[0]).error(simulated(seed)[0].true_field))


def findings_of(day):
    forces = [gj.forces.StaticGravity(gj.gravity.bundled_field(12))]
    return arcs_of(day, forces, OPTIONS, ROTATION, None)[1]


def changed(day, ranging=None, C=None, D=None):
    """The day with a function applied to the range rate, and to the series of each satellite by their names."""
    satellites = tuple(
        dataclasses.replace(
            data, **{name: change(getattr(data, name)) for name, change in (own or {}).items()}
        )
        for data, own in zip(day.satellites, (C, D), strict=True)
    )
    range_rate = ranging(day.range_rate) if ranging else day.range_rate
    return dataclasses.replace(day, satellites=satellites, range_rate=range_rate)


def plus(values):
    return lambda series: dataclasses.replace(series, values=series.values + values)


def late(seconds):
    return lambda series: dataclasses.replace(series, offset=series.offset + seconds)


def read(values, axis):
    return {"acceleration": plus(np.outer(values, axis))}


def white(random, sigma):
    return sigma * random.normal(size=len(TIME))


def pulses(random, count, height):
    return height * np.isin(TIME, random.choice(TIME, count, replace=False))


def jump(random, height):
    return height * (random.uniform(1e4, 7e4) < TIME)


def part(day, kept):
    """Some epochs alone, and no attitude of D."""
    cut = dict.fromkeys(("orbit", "acceleration", "attitude"), lambda series: series[kept])
    return changed(day, cut["orbit"], cut, cut | {"attitude": lambda series: None})


def swapped(day, *names):
    first, second = (
        {name: lambda _, d=data, n=name: getattr(d, n) for name in names} for data in day.satellites
    )
    return changed(day, C=second, D=first)


# Each fault, and the words with which a finding must name its instrument and cause.
FAULTS = {
    "noise": (
        lambda day, r: changed(day, plus(white(r, 2e-5)), C=read(white(r, 1e-8), X)),
        "K-band C-D: its range rates have white noise",
    ),
    "jump": (
        lambda day, r: changed(day, C=read(jump(r, 1e-7), X)),
        "accelerometer C: the bias of x jumps by 1e-07",
    ),
    "spikes": (
        lambda day, r: changed(day, D=read(pulses(r, 20, 1e-6), X)),
        "accelerometer D: 20 of its readings",
    ),
    "fill value": (
        lambda day, r: changed(day, C=read(pulses(r, 1, -9999), Z)),
        "accelerometer C: 1 of its readings",
    ),
    "late K-band": (lambda day, r: changed(day, late(1)), "K-band C-D: its time tags are +"),
    "late orbits": (
        lambda day, r: changed(day, C={"orbit": late(1)}, D={"orbit": late(1)}),
        "time tags are -",
    ),
    "a twentieth": (lambda day, r: part(day, TIME < 4320), "star camera D: D has no SCA1B"),
}
NEIGHBORS = {
    "noise in the band of gravity": (lambda day, r: changed(day, plus(white(r, 5e-8))), "another spectrum"),
    "three noisy hours": (
        lambda day, r: changed(day, plus(white(r, 2e-5) * (TIME < 1e4))),
        "times the usual",
    ),
    "a drifting bias": (
        lambda day, r: changed(day, C=read(np.cumsum(white(r, 1e-10)), X)),
        "miss the forces",
    ),
    "a large jump": (lambda day, r: changed(day, D=read(jump(r, 1e-5), Z)), "accelerometer D: the bias of z"),
    "a tenth of a second": (lambda day, r: changed(day, late(0.1)), "so the offset is estimated"),
    "one orbit 2 ms late": (lambda day, r: changed(day, C={"orbit": late(0.002)}), LEFT_OUT),
    "no attitude": (lambda day, r: changed(day, D={"attitude": lambda series: None}), "D has no SCA1B"),
}


@pytest.mark.parametrize(
    ("seed", "name"),
    [*((seed, name) for seed in range(3) for name in FAULTS), *((0, name) for name in NEIGHBORS)],
)
def test_a_bad_day_is_named_and_does_no_harm(seed, name):
    spoil, words = (FAULTS | NEIGHBORS)[name]
    (good, other), truth = days_of(seed), simulated(seed)[0].true_field
    solution = solved(seed, good, spoil(other, np.random.default_rng(seed)))
    assert solution.converged and solution.error_ratio(truth) < 1.3
    assert np.linalg.norm(solution.error(truth)) <= 1.2 * error_without_the_day(seed)
    assert {finding.day for finding in solution.findings} == {"2020-01-02"}
    assert any(words in str(finding) for finding in solution.findings)


def test_other_days_with_a_gap_in_the_ranging_compile_nothing(caplog):
    solved(0, *days_of(0))
    day = changed(days_of(1)[1], lambda series: series[np.abs(series.offset - 3e4) > 500])
    jax.config.update("jax_log_compiles", True)  # for the workers' threads too
    try:
        assert solved(1, day).converged and "Compiling" not in caplog.text
        jax.jit(lambda: 0)()
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" in caplog.text


def test_a_linear_problem_leaves_out_the_day_that_its_solution_did():
    good, other = days_of(0)
    days = [good, NEIGHBORS["a drifting bias"][0](other, np.random.default_rng(0))]
    solution = solved(0, *days)
    problem, _ = linear_problem(
        days, simulated(0)[0].reference, (), OPTIONS, rotation=ROTATION, solution=solution
    )
    assert problem.starts.tolist() == [day.start for day in solution.days] == [good.start]


def test_the_bias_has_its_jump_and_each_accelerometer_its_own_factor():
    good, other = days_of(0)
    step = 1e-7 * (TIME > 40000)
    solution = solved(0, good, changed(other, C=read(step, X)))
    found, true = solution.days[1].calibrations["C"], simulated(0)[1][1].accelerometers[0]
    wanted = np.asarray(true.bias)[::720] - np.outer(
        np.arange(25) * 3600 > 40000, 1e-7 * np.asarray(true.scale)[:, 0]
    )
    assert (np.abs(found.bias - wanted) < 4 * found.bias_sigma).all() and found.bias_sigma[
        :, 0
    ].max() < 1e-7 / 5
    assert solution.days[1].accelerometer_variance == pytest.approx({"C": 1, "D": 1}, abs=0.6)


def test_the_summary_and_the_report_name_the_fault(tmp_path):
    from gracejax.commands.gravity.solution_files import write_solution
    from gracejax.commands.results import Results
    from gracejax.report.recovery_report import recovery_report
    from gracejax.settings.demo import DemoSettings

    good, other = days_of(0)
    solution = solved(0, good, changed(other, late(1)))
    with Results(DemoSettings(out=tmp_path)) as results:
        summary = results.finish(*write_solution(results, solution), lambda: recovery_report(solution, "kbr"))
    (finding,) = summary["findings"]
    assert (finding["day"], finding["instrument"], finding["treatment"]) == (
        "2020-01-02",
        "K-band C-D",
        LEFT_OUT,
    )
    assert summary["days"] == 1 and f"<td>{finding['cause']}</td>" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match=r"No day has enough data.*its time tags are"):
        solved(0, changed(other, late(1)))


@pytest.mark.parametrize("names", [["orbit"], ["acceleration"], ["attitude"], ["acceleration", "attitude"]])
@pytest.mark.parametrize("seed", range(3))
def test_files_that_are_swapped_are_refused(names, seed):
    with pytest.raises(InputError, match=r"2020-01-02.*each x axis must point at the partner"):
        findings_of(swapped(days_of(seed)[1], *names))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda day: changed(day, late(-18)), "its time tags are -18 s"),
        (lambda day: changed(day, late(3600)), "does not match the orbits"),
        (
            lambda day: changed(day, lambda series: plus(-2 * series.values)(series)),
            "does not match the orbits",
        ),
        (lambda day: changed(day, D={"orbit": late(1)}), "time tags of one orbit"),
        (lambda day: changed(day, C={"acceleration": late(18)}), "their time tags differ"),
        (lambda day: changed(day, C={"acceleration": lambda series: series[TIME % 900 > 60]}), "has 95 gaps"),
    ],
)
def test_instruments_that_contradict_each_other_cost_the_day(spoil, cause):
    (finding,) = findings_of(spoil(days_of(0)[1]))
    assert cause in finding.cause and finding.treatment == LEFT_OUT


def test_quaternions_of_another_convention_are_refused():
    scalar_last = {
        "attitude": lambda series: dataclasses.replace(series, values=np.roll(series.values, -1, axis=1))
    }
    with pytest.raises(InputError, match=r"star camera D.*misses it by"):
        findings_of(changed(days_of(0)[1], D=scalar_last))


@given(
    strategies.integers(0, 1),
    strategies.integers(0, 2),
    strategies.floats(-8, -5),
    strategies.floats(1e3, 85e3),
)
def test_a_jump_of_any_size_is_found_on_any_axis(satellite, axis, exponent, time):
    """From a hundred times the noise floor of its axis, which on y is ten times as high."""
    step = {"CD"[satellite]: read(10 ** (exponent + (axis == 1)) * (time < TIME), np.eye(3)[axis])}
    named = {
        (finding.instrument, finding.cause[:19]) for finding in findings_of(changed(days_of(0)[1], **step))
    }
    assert (f"accelerometer {'CD'[satellite]}", f"the bias of {'xyz'[axis]} jumps") in named


@given(strategies.integers(0, 1000), strategies.integers(1, 4), strategies.floats(-6.5, -3))
def test_spikes_of_any_size_are_taken_out_of_every_instrument(seed, length, exponent):
    day, random = days_of(0)[1], np.random.default_rng(seed)
    struck = np.convolve(np.isin(TIME, random.choice(TIME[20:-20:20], 20)), np.ones(length), "same")
    spikes = {
        "acceleration": plus(np.outer(struck, 10**exponent * random.choice([X, Y, Z]))),
        "orbit": plus(np.outer(struck, [0, 1e3, 0, 0, 0, 0])),
    }
    found = screened(changed(day, plus(0.01 * struck), C=spikes), Findings(day.start))
    clean = day.satellites[0].acceleration.values
    assert (
        np.abs(found.satellites[0].acceleration.values - clean).max() < 3e-8
    )  # the step at the shadow's edge
    for series in (found.range_rate, found.satellites[0].orbit):
        assert not np.isin(TIME[struck > 0], series.offset).any() and len(series) > 0.98 * len(TIME)


@pytest.mark.parametrize("kind", [Simulation, ThrustingSimulation])
def test_clean_days_lose_nothing_and_firings_are_signal(kind):
    for seed in range(3 if kind is Simulation else 1):
        assert [findings_of(day) for day in days_of(seed, kind)] == [[], []]


@pytest.mark.parametrize("step", [1, 5])
def test_firings_that_have_passed_the_filter_of_level_1b_are_no_spikes(step):
    """They are ten times as strong as the simulator's, in readings without any other signal."""
    random = np.random.default_rng(0)
    firings = pulses(random, 600, 0.1).repeat(5) * (random.random(86400) < 0.2)
    thrust = 10 * np.asarray(disturbances.thrust(firings))
    taps = low_pass_taps(0.1, 0.02, 0.05, 80)
    smooth = np.stack([np.convolve(axis, taps, "same") for axis in thrust.T], axis=1)[:: 10 * step]
    readings = TimeSeries(0, np.arange(0.0, 86400, step), smooth + 3e-11 * random.normal(size=smooth.shape))
    day = changed(days_of(0)[0], C={"acceleration": lambda series: readings})
    assert screened(day, Findings(day.start)).satellites[0].acceleration is readings
