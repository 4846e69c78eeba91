"""Whose files a command may replace, and two runs at once."""

import json
import subprocess
import sys

import pytest

from gracejax import DataWarning, InputError
from gracejax.commands.results import Results
from gracejax.settings.demo import DemoSettings
from gracejax.settings.mass import MassSettings


def settings(folder, **flags):
    return DemoSettings(out=folder, report=False, overwrite=True, **flags)


def finish(settings, further=None):
    with Results(settings, ["recover.toml"] * bool(further)) as results:
        if further:
            results.path("recover.toml").write_text(further)
        return results.finish({}, {}, None)


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_overwrite_spares_what_another_command_or_the_user_wrote(tmp_path):
    (tmp_path / "config.toml").write_text("mine")
    with pytest.raises(InputError, match=r"config\.toml that 'gracejax demo' did not write"):
        finish(settings(tmp_path))
    (tmp_path / "config.toml").unlink()
    finish(settings(tmp_path))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="'gracejax mass' did not write"):
        finish(MassSettings(files=["a"], out=tmp_path, overwrite=True))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["config", "recover"])
def test_settings_that_the_user_has_edited_are_kept_run_after_run(tmp_path, name):
    finish(settings(tmp_path), "days = 7")
    finish(settings(tmp_path, days=6), "days = 6")
    edited = tmp_path / f"{name}.toml"
    assert "days = 6" in edited.read_text() and not list(tmp_path.glob("*.new.toml"))
    edited.write_text(text := f"# my notes\n{edited.read_text()}")
    for days in (5, 4):
        with pytest.warns(DataWarning, match=f"{name}.toml has been edited, so it is kept"):
            summary = finish(settings(tmp_path, days=days), f"days = {days}")
        assert edited.read_text() == text and f"days = {days}" in (tmp_path / f"{name}.new.toml").read_text()
        assert f"{name}.new.toml" in summary["files"]


def test_an_edited_file_is_not_removed_as_stale(tmp_path):
    finish(settings(tmp_path), "days = 7")
    (tmp_path / "recover.toml").write_text("mine")
    finish(settings(tmp_path))
    assert (tmp_path / "recover.toml").read_text() == "mine"


def test_the_configuration_of_a_summary_without_checksums_is_known_from_the_result(tmp_path):
    finish(settings(tmp_path))
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["settings_sha256"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    finish(settings(tmp_path, days=5))
    assert "days = 5" in (tmp_path / "config.toml").read_text()


def test_a_second_run_is_refused_at_once_and_a_killed_one_leaves_nothing_in_the_way(tmp_path):
    script = (
        "import sys\nfrom gracejax.commands.results import Results\nfrom gracejax.settings.demo import DemoSettings\n"
        "with Results(DemoSettings(out=sys.argv[1])):\n    print(flush=True)\n    sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        during = names(tmp_path)
        with pytest.raises(InputError, match="Another run is writing"):
            finish(settings(tmp_path))
        assert names(tmp_path) == during and any(name.startswith(".staging-") for name in during)
        first.kill()
    finish(settings(tmp_path))
    assert names(tmp_path) == {"config.toml", "result.h5", "summary.json"}
