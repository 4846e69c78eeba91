"""The scripts in experiments/extensions use the public names alone, and assert their own results."""

import ast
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
        elif isinstance(node, ast.Attribute) and (words := ast.unparse(node).split("."))[0] == "gj":
            assert words[1] in gj.__all__
            assert (
                len(words) < 3
                or not words[1].islower()
                or "(" in words[2]
                or words[2] in getattr(gj, words[1]).__all__
            )


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_the_truth_lies_within_the_sigmas(script):
    assert runpy.run_path(str(script))["fit"].converged
