"""Which errors of the models `recover` estimates, and that they go with `adjust`, `solve` and derivatives."""

import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax import recovery
from gracejax.arcs.noise_estimation import NoiseKind
from gracejax.arcs.streamed.spectral_misfit import Misfit
from gracejax.io.configuration import load_settings, resolved_toml
from gracejax.recovery.model_errors import ErrorChoice
from gracejax.settings.recover import RecoverSettings

DEGREE = 8
MAIN = "M2", "S2", "K1", "O1"


def chosen(options):
    """The names of what is estimated in any case, of what is if the residuals show it, and of the open spectra."""
    choice = ErrorChoice.of(options)
    further = choice.if_shown(0, None, days=30)

    def names(forces):
        return ["tides" if isinstance(force, gj.forces.Harmonics) else "gravity" for force in forces]

    return names(choice.stated(0, None)), further and names(further.forces), further and list(further.shapes)


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, ([], ["tides", "gravity"], ["range_rate", "position"])),
        ({"short_period_degree": 0, "tide_corrections": "None"}, ([], None, None)),
        ({"short_period_degree": 12}, (["gravity"], ["tides"], ["range_rate", "position"])),
        ({"tide_corrections": "m2", "range_rate_spectrum": "white"}, (["tides"], ["gravity"], ["position"])),
        ({"iterations": 1, "short_period_degree": 12}, (["gravity"], None, None)),
        ({"solver": "iterative"}, ([], None, None)),
        ({"approach": "short-arc"}, ([], None, None)),
    ],
    ids=str,
)
def test_the_options_choose(options, wanted):
    assert chosen(recovery.RecoveryOptions(**options)) == wanted


def test_an_earlier_configuration_means_what_it_meant(tmp_path):
    def loaded(text):
        (tmp_path / "config.toml").write_text(text)
        return load_settings(RecoverSettings, tmp_path / "config.toml", {"data": ["data"]})

    earlier = (
        'format_version = 1\ncommand = "recover"\nrange_rate_spectrum = "auto"\ntide_correction_degree = 10\n'
    )
    assert chosen(loaded(earlier)) == ([], None, None)
    assert chosen(loaded(earlier + "short_period_degree = 20")) == (["gravity"], [], [])
    assert chosen(loaded(resolved_toml(loaded(earlier)))) == ([], None, None)
    for text in ("max_degree = 30", resolved_toml(loaded("min_degree = 3"))):
        assert ErrorChoice.of(loaded(text)).waves == MAIN


def misfit_of(squares, absorbed, count):
    statistics = np.stack([squares, absorbed, count]).reshape(3, 1, -1)
    return Misfit.of({NoiseKind("range_rate", 5, 1, ""): statistics})


def test_only_a_misfit_beyond_chance_counts():
    count = np.geomspace(20, 5000, 16)[None]
    absorbed = count * np.linspace(0.9, 0, 16)
    random = np.random.default_rng(0)

    def misfit(squares):
        return misfit_of(squares, absorbed, count)

    for _ in range(200):
        squares = random.gamma(count - absorbed)
        assert not misfit(squares).shows_errors(0.0)
    assert not misfit(1e-8 * squares).shows_errors(0.0)
    too_little = misfit(squares * np.where(np.arange(16) == 11, 0.1, 1))
    assert too_little.shows_errors(0.0) and not too_little.shows_errors(0.3)
    broad = (count - absorbed) * np.where(np.isin(np.arange(16), [8, 9]), 1.35, 1)  # each is within chance
    assert misfit(broad).shows_errors(0.0)
    assert not misfit(np.where(np.arange(16) == 8, broad, count - absorbed)).shows_errors(0.0)
    for knot, factor, may_be_field in ((11, 0.5, False), (11, 2, True), (5, 10, False)):  # at 19 and 1.6 mHz
        wrong = misfit(squares * np.where(np.arange(16) == knot, factor, 1))
        assert wrong.shows_errors(0.0) and wrong.may_be_field_above(40) == may_be_field


@pytest.mark.parametrize("prior_variance", [0.5, 1, 2])
def test_priors_that_are_looser_than_the_truth_are_no_misfit(prior_variance):
    """Each reading of the lowest band has a parameter that is truly zero, as once a revolution in a clean month."""
    noise = np.random.default_rng(0).normal(size=(16, 2000))
    gain = np.where(np.arange(16) == 0, prior_variance / (1 + prior_variance), 0)[:, None]
    count = np.full(16, 2000.0)

    def misfit(residuals):
        return misfit_of(np.sum(residuals**2, axis=1), gain[:, 0] * count, count)

    assert not misfit(noise - gain * noise).shows_errors(0.0)
    assert misfit((noise - gain * noise) * np.where(gain > 0, 0.5, 1)).shows_errors(0.0)


@pytest.fixture(scope="module")
def mission():
    size = {"max_degree": DEGREE, "reference_degree": DEGREE, "aliasing_degree": DEGREE}
    options = gj.simulation.SimulationOptions(
        days=1, **size, background="static", aliasing=True, aliasing_level=2e-10
    )
    return gj.simulation.Simulation(options)


@pytest.fixture(scope="module")
def day(mission):
    return next(iter(mission)).observations()


@pytest.mark.slow
def test_the_default_solution_of_one_day_is_honest_and_has_a_gradient(mission, day):
    given = [day], mission.reference, (), recovery.RecoveryOptions(max_degree=DEGREE)
    solution = recovery.recover(*given, rotation=mission.rotation)
    assert solution.converged and solution.model_errors == "estimated, as the residuals show them"
    assert solution.tide_corrections is None and solution.range_rate_spectrum is not None
    assert 0.7 < solution.error_ratio(mission.true_field) < 1.35  # of only 77 coefficients

    problem, inputs = recovery.linear_problem(*given, rotation=mission.rotation, solution=solution)
    estimate = recovery.solve(problem, inputs)
    apart = (estimate.change - solution.change)[solution.sigma > 0] / solution.sigma[solution.sigma > 0]
    assert np.sqrt(np.mean(apart**2)) < 0.02
    np.testing.assert_allclose(estimate.sigma, solution.sigma, rtol=0.005)

    def c20(change):
        scale = inputs.scale.at[0, 0, 0, 0].add(change)
        return 1e12 * recovery.solve(problem, inputs.replace(scale=scale)).change[0, 2, 0]

    np.testing.assert_allclose(jax.grad(c20)(0.0), (c20(0.01) - c20(-0.01)) / 0.02, rtol=1e-3)


@pytest.mark.slow
def test_adjust_takes_short_period_gravity_in_both_drivers_and_its_likelihood_finds_the_level():
    start = gj.frames.gps_seconds("2020-01-01")
    hourly = gj.forces.ShortPeriodProcess(2e-10, max_degree=DEGREE).draw(start, 86400)
    signal = gj.forces.Dealiasing(hourly.gps_time[::6], hourly.coefficients[::6])  # linear between the knots
    options = gj.simulation.SimulationOptions(
        days=1, max_degree=DEGREE, reference_degree=DEGREE, background="static"
    )
    mission = gj.simulation.Simulation(options, forces=[signal])
    day = next(iter(mission)).observations()
    field = gj.forces.Harmonics(2, DEGREE, mission.reference)
    arc = recovery.daily_arc(day, [field], rotation=mission.rotation)

    def fit(level, **keywords):
        changes = gj.forces.ShortPeriodGravity(gj.forces.ShortPeriodProcess(level, max_degree=DEGREE))
        return gj.adjust(arc, [field, changes], iterations=1, **keywords)

    streamed, traced = fit(2e-10), fit(2e-10, driver="traced")
    for name in traced.names:
        assert (np.abs(traced[name].value - streamed[name].value) <= 0.02 * traced[name].sigma).all()
        np.testing.assert_allclose(traced[name].sigma, streamed[name].sigma, rtol=0.005)
    apart = (streamed.short_period.coefficients - traced.short_period.coefficients)[..., 2:, :]
    assert np.sqrt(np.mean((apart / traced.short_period.sigma[2:, None]) ** 2)) < 0.02
    lower, higher = (fit(level, driver="traced").log_likelihood for level in (1.5e-10, 3e-10))
    assert traced.log_likelihood > max(lower, higher)


def test_what_adjust_cannot_do_with_short_period_gravity_is_refused():
    with pytest.raises(gj.InputError, match="divides the duration"):
        gj.forces.ShortPeriodGravity(interval=20000)
    with pytest.raises(gj.InputError, match=r"must be a forces\.ShortPeriodProcess"):
        gj.forces.ShortPeriodGravity(20)
