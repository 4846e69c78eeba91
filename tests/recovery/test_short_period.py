"""The default solution under aliasing, from the simulator to daily fields and their mass."""

import numpy as np
import pytest

import gracejax as gj
from gracejax.commands.gravity.solution_files import read_summed_normals
from gracejax.commands.progress import ProgressDisplay
from gracejax.io.hdf5 import read_hdf5
from gracejax.recovery import RecoveryOptions
from gracejax.recovery.memory import memory_need

pytestmark = pytest.mark.timeout(1800)
DAYS, DEGREE = 6, 20
SIZE = {"days": DAYS, "max_degree": DEGREE, "reference_degree": DEGREE, "background": "static"}
SIGNAL = {
    "aliasing_level": 1.5e-10,
    "aliasing_slope": 1.8,
    "aliasing_time": 16 * 3600,
    "aliasing_correlation": "gaussian",
}


def with_sigmas(path):
    field = gj.read_gravity_field(path)
    return np.asarray(field.coefficients), np.array([field.c_sigma, field.s_sigma])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """The recovery is stopped after it has taken up the errors of the models, and resumed."""
    work = tmp_path_factory.mktemp("aliasing")
    gj.commands.simulate(**SIZE, aliasing=True, **SIGNAL, seed=3, report=False, out=work / "data")
    flags = {"config": work / "data/recover.toml", "save_normals": True}

    def stop(_, stage, done, total):
        if stage == "iteration 5: fitting" and done == 3:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ProgressDisplay, "__call__", stop)
        gj.commands.recover(**flags, checkpoint_interval=0, out=work / "month")
    assert list(work.glob("month/.scratch-0/*state*"))
    assert gj.commands.recover(**flags, checkpoint_interval=0, resume=True, out=work / "month")["converged"]
    return work


@pytest.fixture(scope="module")
def truth(work):
    """The mean field, and the hourly signal about it."""
    hourly = read_hdf5(work / "data/result.h5")["short_period"]["coefficients"]
    mean = np.trapezoid(hourly, axis=0) / (len(hourly) - 1)
    return np.asarray(gj.read_gravity_field(work / "data/true.gfc").coefficients), hourly - mean


@pytest.mark.slow
def test_the_sigmas_are_honest_and_the_error_is_half_of_the_plain_one(work, truth):
    flags = {"short_period_degree": 0, "tide_corrections": "none"}
    gj.commands.recover(config=work / "data/recover.toml", **flags, report=False, out=work / "plain")
    (field, sigma), (plain, plain_sigma) = (
        with_sigmas(work / f"{run}/solution.gfc") for run in ("month", "plain")
    )
    error, plain_error, weight = field - truth[0], plain - truth[0], 2 * np.arange(DEGREE + 1)[:, None] + 1
    assert (
        0.8
        < rms(error[sigma > 0] / sigma[sigma > 0])
        < 1.25
        < rms(plain_error[sigma > 0] / plain_sigma[sigma > 0])
    )
    assert rms(weight * error) < 0.5 * rms(weight * plain_error)


@pytest.mark.slow
def test_the_stored_series_follows_the_signal_and_finds_its_level(work, truth):
    series = read_hdf5(work / "month/result.h5")["short_period"]
    hours = ((series["gps_time"] - series["gps_time"][0, 0]) / 3600).astype(int)
    assert np.corrcoef(series["coefficients"].ravel(), truth[1][hours].ravel())[0, 1] > 0.3
    np.testing.assert_allclose(series["sigma"][8:], 1.5e-10 / np.arange(8, DEGREE + 1) ** 1.8, rtol=0.25)
    assert "Short-period gravity" in (work / "month/report.html").read_text()


@pytest.mark.slow
def test_its_saved_normals_give_the_same_field_and_sigmas(work):
    gj.commands.combine(work / "month", iterations=1, report=False, out=work / "sum")
    (field, sigma), (combined, combined_sigma) = (
        with_sigmas(work / f"{run}/solution.gfc") for run in ("month", "sum")
    )
    assert np.abs((combined - field)[sigma > 0] / sigma[sigma > 0]).max() < 0.05
    np.testing.assert_allclose(combined_sigma, sigma, rtol=0.02)
    for run in ("month", "sum"):  # as `mass` reads them
        matrix, numbering, _ = read_summed_normals(work / run / "solution.gfc")
        np.testing.assert_allclose(
            np.sqrt(np.diag(np.linalg.inv(matrix))), sigma[*numbering.index], rtol=0.02
        )
    with pytest.raises(gj.InputError, match="several days"):
        gj.commands.daily(work / "sum", out=work / "refused")


@pytest.mark.slow
def test_daily_fields_follow_the_days_within_their_sigmas_and_mass_reads_them(work, truth):
    summary = gj.commands.daily(work / "month", out=work / "daily")
    assert summary["days"] == DAYS and {row["state"] for row in summary["inputs"]} == {"used", "not needed"}
    fields, sigma = np.swapaxes([with_sigmas(path) for path in sorted(work.glob("daily/*.gfc"))], 0, 1)
    means = truth[0] + (truth[1][1:] + truth[1][:-1]).reshape(DAYS, 24, *truth[0].shape).mean(axis=1) / 2
    assert rms(fields - means) < 0.9 * rms(with_sigmas(work / "month/solution.gfc")[0] - means)
    assert 0.8 < rms((fields - means)[sigma > 0] / sigma[sigma > 0]) < 1.25
    summary = gj.commands.mass(work / "daily", point=[(0, 0)], report=False, out=work / "mass")
    assert summary["dates"][::5] == ["2020-01-01", "2020-01-06"] and summary["uncertainty"] == "sigmas"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"short_period_level": 1e-11, "short_period_degree": 0}, "needs short-period gravity"),
        ({"short_period_degree": 1}, "2 or more"),
        ({"short_period_degree": 20, "max_degree": 10}, "max_degree at least as high"),
        ({"short_period_degree": 20, "short_period_interval": 20000}, "divides 86400"),
        ({"short_period_degree": 20, "approach": "short-arc"}, "default approach"),
        ({"tide_corrections": "M2,X9"}, "'X9'. Choose from"),
    ],
)
def test_options_that_do_not_suit_are_refused(options, message):
    with pytest.raises(gj.InputError, match=message):
        memory_need(RecoveryOptions(**options))
