"""The site builds without a warning, and its reference is complete."""

import ast
import html
import inspect
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from gracejax.settings.base import all_commands

ROOT = Path(__file__).parents[2]
API = runpy.run_path(str(ROOT / "docs/api_reference.py"))
PUBLIC = {module.__name__: API["public_members"](module) for module in API["public_modules"]()}


def own_docstring(value):
    """Neither an inherited one nor the signature that dataclasses and named tuples put in its place."""
    text = (vars(value).get("__doc__") if inspect.isclass(value) else value.__doc__) or ""
    return "" if text.startswith(f"{getattr(value, '__name__', '')}(") else text


def letters(text):
    return re.sub(r"[\W_]", "", text)


def test_every_package_with_public_names_is_in_the_reference():
    files = (ROOT / "gracejax").rglob("*.py")
    declaring = [path for path in files if re.search(r"^__all__ = ", path.read_text("utf-8"), re.MULTILINE)]
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in declaring}
    assert {name.removesuffix(".__init__") for name in names} == set(PUBLIC)


def words_in_code(path):
    """The words that a page or notebook shows as code."""
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join(
            f"```{''.join(c['source'])}```" if c["cell_type"] == "code" else "".join(c["source"])
            for c in cells
        )
    code = text if path.suffix == ".py" else " ".join(re.findall(r"```.*?```|`[^`]*`", text, re.DOTALL))
    return set(re.findall(r"\w+", code))


def types_named_by(value):
    """The words in the annotations of a function, or in the bases, fields and public methods of a class."""
    if not inspect.isclass(value):
        return set(re.findall(r"\w+", str(getattr(inspect.unwrap(value), "__annotations__", ""))))
    words = set()
    for base in (each for each in value.__mro__ if each.__module__.startswith("gracejax")):
        words |= {base.__name__, *re.findall(r"\w+", str(vars(base).get("__annotations__", "")))}
        for name in [each for each in vars(base) if not each.startswith("_") or each.endswith("__")]:
            member = getattr(base, name, None)
            function = getattr(member, "fget", member)
            words |= types_named_by(function) if inspect.isroutine(function) else set()
    return words


def test_every_public_name_is_shown_or_is_taken_or_returned_by_one_that_is():
    pages = "README.md", "docs/*.md", "notebooks/*.ipynb", "experiments/extensions/*.py"
    shown = set().union(*(words_in_code(path) for pattern in pages for path in ROOT.glob(pattern)))
    shown |= PUBLIC["gracejax.commands"].keys()  # the manual shows each as a command
    waiting = [(name, value) for members in PUBLIC.values() for name, value in members.items()]
    while reached := [value for name, value in waiting if name in shown]:
        waiting = [(name, value) for name, value in waiting if name not in shown]
        shown = shown.union(*map(types_named_by, reached))
    assert [name for name, _ in waiting] == []


def test_every_public_name_has_a_docstring():
    everything = {f"{home}.{name}": value for home in PUBLIC for name, value in PUBLIC[home].items()}
    assert [name for name, value in everything.items() if not own_docstring(value)] == []


@pytest.mark.parametrize("words", all_commands())
def test_subjects_list_each_setting_once(words):
    settings = all_commands()[words]
    groups = settings.by_subject()
    assert sorted(name for names in groups.values() for name in names) == sorted(settings.model_fields)
    assert "Other options" not in groups, "add these to the command's `subjects`"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_with_its_pictures(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert all(cell["execution_count"] for cell in cells), "run: make notebooks"
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [output for output in outputs if output["output_type"] == "error"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
def test_the_site_shows_every_public_name_with_its_docstring(site):
    for home, members in PUBLIC.items():
        page = (site / f"{home.replace('gracejax', 'api').replace('.', '-')}.html").read_text("utf-8")
        sections = (html.unescape(re.sub("<[^>]*>", "", f"<{part}")) for part in page.split("<h2")[1:])
        shown = dict(section.split("¶", 1) for section in sections)
        for name, value in members.items():
            linked = home == "gracejax" and shown[name].strip().startswith("This is")
            assert linked or letters(own_docstring(value)) in letters(shown[name]), f"{home}.{name}"


@pytest.mark.slow
def test_the_site_needs_no_network_and_shows_formulas_and_pictures(site):
    pages = {path.name: path.read_text("utf-8") for path in site.glob("*.html")}
    assert not [
        name for name, text in pages.items() if re.search(r'<(script|link|img)[^>]*="(http|//)', text)
    ]
    assert "<math" in pages["method.html"] and "arithmatex" not in pages["method.html"]
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        pictures = re.findall(r'<img[^>]* src="([^"]+)"', pages[f"notebooks-{notebook.stem}.html"])
        assert pictures and all((site / picture).is_file() for picture in pictures)


def test_the_studies_import_only_what_exists():
    """Most are too long to run here."""
    statements = {
        ast.unparse(node)
        for path in (ROOT / "experiments").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gracejax")
    }
    names = {}
    exec("\n".join(statements), names)
    assert len(names) > 1
