"""Which periods a campaign recovers. A stand-in for the recovery lists its calls, and writes a small result."""

import json
import os
import shutil
import warnings

import numpy as np
import pytest

import gracejax as gj
from gracejax.cli import main
from gracejax.commands.cluster import task_of_array
from gracejax.commands.gravity import run_recover
from gracejax.commands.results import Results
from gracejax.io.choice import monthly_field_files
from gracejax.mass import FieldSeries
from gracejax.mass.ocean_noise import ocean_noise
from gracejax.settings.recover import ComputeOptions

pytestmark = pytest.mark.usefixtures("recwarn")  # results record only the warnings that are not ignored
DAYS = "2020-01-30", "2020-01-31", "2020-02-01", "2020-02-02", "2020-04-10"
MONTHS = ["2020-01", "2020-02", "2020-04"]


class Campaign:
    def __init__(self, folder):
        self.data, self.out, self.calls = folder / "data", folder / "out", []
        self.data.mkdir()
        for day in DAYS:
            self.file(day).write_text("good")

    def file(self, day):
        return self.data / f"GNV1B_{day}_C_04.txt"

    def recover(self, settings):
        self.calls.append(settings)
        with Results(settings, ["solution.gfc"]) as results:
            warnings.warn("Every period has this fault.", gj.DataWarning, stacklevel=1)
            texts = [file.read_text() for file in settings.data]
            for text, error in {
                "bad": gj.InputError,
                "bug": ZeroDivisionError,
                "kill": KeyboardInterrupt,
            }.items():
                if text in texts:
                    raise error(f"<{text}> day")
            first, last = (settings.data[i].name[6:16] for i in (0, -1))
            change = 1e-11 * np.tril(np.random.default_rng(len(self.calls)).normal(size=(2, 5, 5)))
            field = gj.gravity.bundled_field(4).plus(change)
            gj.io.write_gravity_field(results.path("solution.gfc"), field, f"gracejax_{first}_{last}")
            summary = {"start": first, "end": last, "days": len(texts), "observations": 9, "findings": []}
            summary |= {"range_rate_rms": None, "position_rms": 0.02, "converged": True}
            results.finish(summary | {"variance_factors": {"position": 1.5}}, {}, None)

    def __call__(self, **flags):
        usual = {"period": "month", "max_degree": 4, "report": False, "out": self.out}
        return gj.commands.recover(self.data, **usual | flags)


@pytest.fixture
def campaign(tmp_path, monkeypatch):
    made = Campaign(tmp_path)
    monkeypatch.setattr(run_recover, "_recover_once", made.recover)
    return made


def states(summary):
    return [row["state"] for row in summary["periods"]]


@pytest.mark.parametrize(
    ("flags", "days"),
    [
        ({"period": "Month"}, {"2020-01": 2, "2020-02": 2, "2020-04": 1}),
        ({"period": "week", "end": "2020-03"}, {"2020-01-26_2020-02-01": 3, "2020-02-02_2020-02-08": 1}),
        ({"period": 3, "end": "2020-03"}, {"2020-01-30_2020-02-01": 3, "2020-02-02_2020-02-04": 1}),
        ({"period": "2", "start": "2020-01-31", "end": "2020-02-01"}, {"2020-01-31_2020-02-01": 2}),
        ({"period": 1, "start": "2020-04"}, {"2020-04-10": 1}),
    ],
)
def test_each_period_gets_its_own_days(campaign, flags, days):
    assert {row["name"]: row["days"] for row in campaign(**flags)["periods"]} == days
    assert monthly_field_files([campaign.out]) == [campaign.out / name / "solution.gfc" for name in days]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"period": "year"}, "give month, week"),
        ({"period": 0}, "give month, week"),
        ({"period": 1.5}, "give month, week"),
        ({"period": None, "tasks": 2, "task": 0}, "Add --period"),
        ({"tasks": 2}, "both --tasks and --task"),
        ({"tasks": 2, "task": 2}, "counts from 0"),
        ({"processes": 2}, "each period to one process"),
        ({"reference": "nowhere.gfc"}, "no such file"),
        ({"start": "2021-01"}, "outside the period"),
    ],
)
def test_bad_settings_are_refused_before_any_work(campaign, flags, message):
    with pytest.raises(gj.InputError, match=message):
        campaign(**flags)
    assert not campaign.out.exists()


def test_a_rerun_does_only_what_has_changed(campaign, tmp_path):
    assert campaign()["computed"] == MONTHS
    os.utime(campaign.file(DAYS[0]))
    assert campaign(device="cpu", overwrite=True)["computed"] == []
    assert gj.commands.recover(config=campaign.out / "config.toml", out=campaign.out)["computed"] == []
    before = campaign.file(DAYS[2]).stat()
    campaign.file(DAYS[2]).write_text("fine")
    os.utime(campaign.file(DAYS[2]), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert campaign()["computed"] == ["2020-02"]
    campaign.file("2020-05-01").write_text("good")
    campaign.file(DAYS[0]).unlink()
    shutil.rmtree(campaign.out / "2020-04")
    assert campaign()["computed"] == ["2020-01", "2020-04", "2020-05"]
    campaign.data = campaign.data.rename(tmp_path / "moved")
    assert campaign()["computed"] == []
    narrowed = campaign(start="2020-02-02")
    assert narrowed["computed"] == ["2020-02"] and "such as 2020-01" in narrowed["warnings"][0]


def test_results_of_other_settings_are_replaced_only_when_told(campaign, tmp_path):
    campaign()
    with pytest.raises(gj.InputError, match=r"another setting of max_degree\. Add --overwrite"):
        campaign(max_degree=3)
    assert campaign(max_degree=3, overwrite=True)["computed"] == MONTHS
    with pytest.raises(gj.InputError, match=r"already holds summary\.json"):
        campaign(out=campaign.out / "2020-01")
    shutil.copytree(campaign.out / "2020-01", tmp_path / "mine/2020-01")
    with pytest.raises(gj.InputError, match="not this campaign's"):
        campaign(out=tmp_path / "mine")


def test_a_period_has_its_own_dealiasing_and_all_share_the_other_models(campaign, tmp_path):
    (aod := tmp_path / "aod").mkdir()
    (reference := tmp_path / "static.gfc").write_text("one")
    names = [
        "AOD1B_2019-12_06.tgz",
        "AOD1B_2020-01_06.tgz",
        *(f"AOD1B_2020-02-0{d}_X_06.asc" for d in "1234"),
    ]
    for name in names:
        (aod / name).write_text("one")
    summary = campaign(dealiasing=aod, reference=reference)
    assert [[file.name for file in call.dealiasing] for call in campaign.calls] == [names[1:3], names[2:5]]
    assert states(summary) == ["done", "done", "failed"] and "no AOD1B" in summary["periods"][2]["error"]
    (aod / names[3]).write_text("two")
    assert campaign(dealiasing=aod, reference=reference)["computed"] == MONTHS[1:]
    reference.write_text("two")
    assert campaign(dealiasing=aod, reference=reference)["computed"] == MONTHS


@pytest.mark.parametrize("fault", ["bad", "bug"])
def test_a_period_that_fails_stops_no_other_and_its_old_result_is_not_taken(campaign, fault):
    campaign(report=True)
    campaign.file(DAYS[0]).write_text(fault)
    campaign.file(DAYS[4]).write_text("fine")
    summary = campaign(report=True)
    assert states(summary) == ["failed", "done", "done"] and summary["computed"] == ["2020-01", "2020-04"]
    assert f"2020-01 failed: &lt;{fault}&gt; day" in (campaign.out / "report.html").read_text()
    with pytest.warns(gj.DataWarning, match="their recovery failed: 2020-01"):
        assert len(monthly_field_files([campaign.out])) == 2
    with pytest.raises(gj.InputError, match="No period could be recovered"):
        campaign(report=True, end="2020-01")


def test_a_stopped_campaign_is_refused_by_other_commands_and_goes_on(campaign):
    campaign()
    for day, text in zip(DAYS[::2], ("fine", "kill", "fine"), strict=True):
        campaign.file(day).write_text(text)
    with pytest.raises(KeyboardInterrupt):
        campaign()
    with pytest.raises(gj.InputError, match="has not finished"):
        gj.commands.mass(campaign.out, out=campaign.out / "mass")
    campaign.file(DAYS[2]).write_text("good")  # as it was for the result that is still there
    assert campaign()["computed"] == MONTHS[1:]


def test_the_command_ends_with_1_if_a_period_fails(campaign, monkeypatch):
    campaign.file(DAYS[0]).write_text("bad")
    words = [
        "recover",
        campaign.data,
        "--period",
        "month",
        "--max-degree",
        4,
        "--no-report",
        "--out",
        campaign.out,
    ]
    monkeypatch.setattr("sys.argv", ["gracejax", *map(str, words)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 1 and (campaign.out / "2020-02/solution.gfc").exists()


def test_each_period_keeps_its_warnings(campaign):
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("default")
        campaign()
    for name in MONTHS:
        assert json.loads((campaign.out / name / "summary.json").read_text())["warnings"]


def test_the_tasks_of_an_array_share_the_periods_and_the_last_writes_the_report(campaign, monkeypatch):
    for name, value in {"MIN": 1, "MAX": 2, "COUNT": 2, "ID": 2}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert states(campaign(report=True)) == ["pending", "done", "pending"]
    assert not (campaign.out / "report.html").exists()
    summary = campaign(report=True, tasks=2, task=0)
    assert (summary["computed"], summary["done"]) == (["2020-01", "2020-04"], 3)
    assert "Noise over the ocean" in (campaign.out / "report.html").read_text()
    assert "task" not in (campaign.out / "config.toml").read_text().replace(str(campaign.data), "")


def test_the_numbers_of_an_array_may_have_a_step_but_no_gaps():
    def task(**numbers):
        return task_of_array(ComputeOptions(), {f"SLURM_ARRAY_TASK_{k}": str(v) for k, v in numbers.items()})

    assert task() == task(ID=7, MIN=7, MAX=7, COUNT=1) == (0, 1)
    assert task(ID=9, MIN=3, MAX=12, COUNT=4, STEP=3) == (2, 4)
    with pytest.raises(gj.InputError, match="skips numbers"):
        task(ID=5, MIN=1, MAX=7, COUNT=3, STEP=1)


def test_the_ocean_shows_the_noise_of_each_month_and_not_its_trend_or_seasons():
    random, years = np.random.default_rng(0), np.arange(24) / 12
    numbering = gj.gravity.Numbering(10, 30)
    noise = np.array(numbering.unpack(1e-12 * random.normal(size=(24, numbering.size))))
    noise[7] *= 20
    terms = np.asarray(numbering.unpack(1e-10 * random.normal(size=(2, numbering.size))))
    signal = np.tensordot(np.c_[years, np.sin(2 * np.pi * years)], terms, 1)
    found = ocean_noise(FieldSeries(signal + noise, list(map(str, years)), 365.25 * 86400 * years))
    # White coefficients give the same variance everywhere: the sum over the degrees.
    gains = gj.gravity.surface.water_height_factors(30) * gj.gravity.surface.gaussian_weights(30, 400e3)
    wanted = 1e-12 * np.sqrt(np.sum(((2 * np.arange(31) + 1) * gains**2)[10:]))
    np.testing.assert_allclose(found / wanted, np.where(np.arange(24) == 7, 20, 1), rtol=0.2)
