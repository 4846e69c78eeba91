"""What a release stored opens. The samples in this folder are added to, and never changed."""

import json
from pathlib import Path

import numpy as np
import pytest

import gracejax as gj
from gracejax.cli.reference import reference_page
from gracejax.io.configuration import load_settings
from gracejax.io.normals_file import read_normals
from gracejax.settings.base import all_commands

HERE = Path(__file__).parent
VERSION_1 = HERE / "version_1"


def test_the_reference_page_is_up_to_date():
    assert (HERE.parents[1] / "docs/configuration.md").read_text() == reference_page(), "run: make docs"


def test_a_result_of_version_1_opens():
    result = gj.io.read_hdf5(VERSION_1 / "result.h5", "result")
    solution = gj.read_gravity_field(VERSION_1 / "solution.gfc")
    np.testing.assert_array_equal(gj.GravityField(**result["field"]).coefficients, solution.coefficients)
    assert json.loads(result["summary"])["max_degree"] == 4
    assert load_settings(all_commands()["recover"], VERSION_1 / "config.toml", {}).max_degree == 4


def test_normals_of_version_1_give_their_solution(tmp_path):
    assert read_normals(VERSION_1 / "normals.h5").numbering.size == 21
    gj.commands.combine(VERSION_1 / "normals.h5", iterations=1, report=False, out=tmp_path)
    found, stored = (gj.read_gravity_field(folder / "solution.gfc") for folder in (tmp_path, VERSION_1))
    np.testing.assert_allclose(found.coefficients, stored.coefficients, rtol=0, atol=1e-15)
    np.testing.assert_allclose(found.c_sigma, stored.c_sigma, rtol=1e-6)


def test_simulated_data_of_version_1_open():
    ranging = gj.read_level1(VERSION_1 / "simulated_1B_2020-01-01.h5", "KBR1B")
    assert ranging.gps_time.tolist() == list(range(631108800, 631108850, 5))
    assert ranging["biased_range"][0] + 150e3 == pytest.approx(220e3, rel=0.01)
