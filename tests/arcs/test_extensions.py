"""The scripts in experiments/extensions use the public names alone, and assert their own results."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import gracejax as gj

SCRIPTS = sorted((Path(__file__).parents[2] / "experiments/extensions").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_it_is_short_and_uses_public_names(script):
    text = script.read_text()
    assert len([line for line in text.splitlines() if line.strip()]) <= 60
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            top, package = node.module.split(".")
            assert top == "gracejax" and {alias.name for alias in node.names} <= set(
                getattr(gj, package).__all__
            )
    for name, inner in re.findall(r"\bgj\.(\w+)(?:\.(\w+))?", text):
        assert name in gj.__all__ and (not inner or inner in getattr(gj, name).__all__)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_the_truth_lies_within_the_sigmas(script):
    assert runpy.run_path(str(script))["fit"].converged
