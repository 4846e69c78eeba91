import json
import re
import subprocess
import sys
import tomllib

import pytest

from gracejax import InputError, commands
from gracejax.cli import main
from gracejax.cli.reference import reference_page
from gracejax.commands.results import Results
from gracejax.gravity import bundled_field
from gracejax.io import read_hdf5, write_gravity_field
from gracejax.io.configuration import load_settings, resolved_toml
from gracejax.settings.base import all_commands
from gracejax.settings.demo import DemoSettings
from gracejax.settings.recover import RecoverSettings


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the command line in an empty folder; gives the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["gracejax", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_recover_starts_without_the_slowest_imports():
    slow = {"scipy.signal", "scipy.stats", "matplotlib"}
    code = f"import sys, gracejax.commands.gravity.run_recover; assert not {slow} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_help_loads_neither_jax_nor_numpy():
    code = "import sys, gracejax.cli.application as a; a.application(); assert not {'jax', 'numpy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["recover", "nowhere"], "nowhere: no such file"),
        (["recover", "."], "none of GNV1B"),
        (["recover"], "data is missing"),
        (["recover", ".", "--max-degree", "many"], "max_degree = 'many'"),
        (["recover", ".", "--min-degree", "9", "--max-degree", "8"], "exceeds max_degree"),
        (["recover", ".", "--max-degree", "700"], "GB of memory"),
        (["recover", ".", "--device", "gpu"], "cuda extra"),
        (["simulate", "--start", "2050-01-01"], "valid from"),
        (["inspect", __file__], "no known kind"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(run, tmp_path, words, message):
    code, _, error = run(*words)
    assert code == 2
    assert message in error
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_help_of_recover_begins_with_an_example_and_the_common_flags(run):
    code, text, _ = run("recover", "--help")
    headings = re.findall(r"^([A-Z].*):$", text, re.MULTILINE)
    assert code == 0 and headings == ["Example", *RecoverSettings.subjects]
    common = text.split(f"{headings[1]}:")[1].split(f"{headings[2]}:")[0]
    assert all(word in common for word in ("DATA", "--max-degree", "--out", "--config"))
    flags = re.findall(r"^  --([\w-]+)", text, re.MULTILINE)
    assert sorted(flag.replace("-", "_") for flag in flags) == sorted(
        {"config", *RecoverSettings.model_fields} - {"data"}
    )
    assert not [
        line for line in run("--help")[1].splitlines() if line.endswith("...") and "Usage" not in line
    ]


def test_the_reference_lists_all_flags_of_each_command_in_its_section():
    sections = dict(part.split("\n", 1) for part in reference_page().split("\n## gracejax ")[1:])
    for words, settings in all_commands().items():
        assert len(re.findall(r"^\| `", sections[words], re.MULTILINE)) == len(settings.model_fields)


def test_inspect_prints_json(run, data):
    found = json.loads(run("inspect", data("level1/grace-2016-02-14/KBR1B_2016-02-14_X_02.dat"), "--json")[1])
    assert [found[key] for key in ("kind", "records", "start", "end", "gaps")] == [
        "KBR1B",
        17280,
        "2016-02-14T00:00:00",
        "2016-02-14T23:59:55",
        0,
    ]
    assert commands.inspect(data("gravity/static/JGM3.gfc"))["max_degree"] == 70


def test_flags_win_and_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "a.toml").write_text('data = "here"\nmax-degree = 20\nmin_degree = 3\nstart = 2016-02-14\n')
    settings = load_settings(RecoverSettings, tmp_path / "a.toml", {"max_degree": "30", "min_degree": None})
    assert (settings.data, settings.min_degree, settings.max_degree) == ([tmp_path / "here"], 3, 30)
    (tmp_path / "b.toml").write_text(resolved_toml(settings))
    assert load_settings(RecoverSettings, tmp_path / "b.toml", {}) == settings


def test_a_mistyped_key_gets_its_line_and_a_suggestion(tmp_path):
    (tmp_path / "a.toml").write_text('data = "here"\nmax_degre = 20\n')
    with pytest.raises(InputError, match=r"a.toml, line 2.*Did you mean 'max_degree'"):
        load_settings(RecoverSettings, tmp_path / "a.toml", {})


def test_results_appear_together_and_replace_others_only_when_told(tmp_path):
    def write(value, **flags):
        with Results(DemoSettings(out=tmp_path, report=False, **flags)) as results:
            write_gravity_field(results.path(f"{value}.gfc"), bundled_field(2))
            return results.finish({"value": value}, {}, None)

    (tmp_path / "mine.txt").write_text("kept")
    write(1)
    with pytest.raises(InputError, match="--overwrite"):
        write(2)
    with pytest.raises(InputError, match="not finite"):
        write(float("nan"), overwrite=True)
    assert json.loads(read_hdf5(tmp_path / "result.h5")["summary"])["value"] == 1
    write(3, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "3.gfc",
        "config.toml",
        "mine.txt",
        "result.h5",
        "summary.json",
    }
    assert tomllib.loads((tmp_path / "config.toml").read_text())["format_version"] == 1
