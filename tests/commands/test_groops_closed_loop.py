"""Three noise-free days that GROOPS simulated: an independent check of every way to solve them."""

import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest

import gracejax as gj
from gracejax.errors import WriteError
from gracejax.io.normals_file import read_normals
from gracejax.io.store import DiskStore


@pytest.fixture(scope="module")
def case(data):
    reference = data("closed-loop/reference.gfc.gz")
    return {
        "data": data("closed-loop"),
        "reference": reference,
        "background": "static",
        "non_gravitational": "none",
        "max_degree": 16,
        "report": False,
    }


def solution(folder):
    field = gj.read_gravity_field(folder / "solution.gfc", max_degree=16)
    return np.asarray(field.coefficients), np.array([field.c_sigma, field.s_sigma])


def assert_within(folder, wanted, share):
    assert (np.abs(solution(folder)[0] - wanted[0]) <= share * wanted[1]).all()


@pytest.fixture(scope="module")
def single_pass(case, tmp_path_factory):
    out = tmp_path_factory.mktemp("single")
    gj.commands.recover(**case, iterations=1, save_normals=True, out=out)
    return out


def test_the_injected_difference_comes_back(case, data, tmp_path):
    summary = gj.commands.recover(**case, out=tmp_path)
    true, reference = (
        gj.read_gravity_field(data(f"closed-loop/{name}.gfc.gz"), max_degree=16).coefficients
        for name in ("true", "reference")
    )
    assert np.linalg.norm(solution(tmp_path)[0] - true) < 1e-3 * np.linalg.norm(true - reference)
    assert (summary["converged"], summary["accumulations"], summary["observations"]) == (
        True,
        2,
        3 * (17280 + 6 * 288),
    )
    assert set(summary["seconds"]) == {"read", "integrate", "normals", "solve", "total"}


@pytest.mark.parametrize("flags", [{"precision": "mixed"}, {"solver": "iterative"}], ids=str)
def test_the_faster_solvers_stay_within_a_hundredth_of_the_sigmas(case, single_pass, tmp_path, flags):
    summary = gj.commands.recover(**case, **flags, iterations=1, out=tmp_path)
    assert_within(tmp_path, solution(single_pass), 0.01)
    if "solver" in flags:
        assert summary["sigma_source"] == "order-wise blocks"
    else:
        assert summary["precision"] == "mixed"
        np.testing.assert_allclose(solution(tmp_path)[1], solution(single_pass)[1], rtol=0.01)


def test_saved_normals_combine_to_the_same_solution_and_export_to_sinex(single_pass, tmp_path):
    gj.commands.combine(single_pass, iterations=1, sinex=True, out=tmp_path)
    coefficients, sigmas = solution(single_pass)
    assert_within(tmp_path, (coefficients, sigmas), 1e-3)
    np.testing.assert_allclose(solution(tmp_path)[1], sigmas, rtol=1e-6)
    text = (tmp_path / "normals.snx").read_text()
    estimate, matrix = (
        [line for line in text.split(f"SOLUTION/{name}\n")[1].splitlines() if line.startswith(" ")]
        for name in ("ESTIMATE", "NORMAL_EQUATION_MATRIX U")
    )
    assert estimate[2][:47] == "     3 SN        2 --    1 08:136:43200 ---- 2 "
    assert float(estimate[2][47:68]) == pytest.approx(coefficients[1, 2, 1], rel=1e-9)
    upper = np.zeros((285, 285))
    for row, column, *values in map(str.split, matrix):
        upper[int(row) - 1, int(column) - 1 : int(column) - 1 + len(values)] = values
    variances = np.diag(np.linalg.inv(upper + np.triu(upper, 1).T))
    np.testing.assert_allclose(np.sqrt(variances), [float(line[69:]) for line in estimate], rtol=1e-5)
    gj.commands.combine(tmp_path / "normals.snx", iterations=1, report=False, out=tmp_path / "read")
    assert_within(tmp_path / "read", (coefficients, sigmas), 0.01)
    with pytest.raises(gj.InputError, match="twice"):
        gj.commands.combine(single_pass, single_pass, out=tmp_path / "again")


def test_normals_move_to_other_constants_and_another_tide_system(single_pass):
    normals = read_normals(single_pass / "normals/2008-05-14.h5")
    field = gj.GravityField(*normals.apriori.coefficients, tide_system="tide_free")
    normals = type(normals)(normals.equations, normals.numbering, field, normals.start, normals.end)
    other = field.with_tide_system("zero_tide").with_constants(3.9e14, 6.3e6)
    step = normals.numbering.unpack(np.full(285, 1e-11))
    rescaled = gj.GravityField(*step).with_constants(3.9e14, 6.3e6).coefficients
    wanted = normals.equations.residual_sum(np.full(285, 1e-11))
    assert normals.about(other).residual_sum(np.asarray(normals.numbering.pack(rescaled))) == pytest.approx(
        wanted, rel=1e-6
    )


@pytest.mark.slow
def test_a_run_that_fills_the_disk_keeps_earlier_results_and_resumes(
    case, single_pass, tmp_path, monkeypatch
):
    shutil.copytree(single_pass, tmp_path, dirs_exist_ok=True)
    earlier, store, written = (tmp_path / "solution.gfc").read_bytes(), DiskStore.__setitem__, []

    def fill(self, key, value):
        if key == "equations1-2-0" and "full" not in written:
            written.append("full")
            raise WriteError("No space left on device")
        written.append(key)
        store(self, key, value)

    monkeypatch.setattr(DiskStore, "__setitem__", fill)
    flags = case | {"iterations": 3, "overwrite": True, "checkpoint_interval": 0}
    with pytest.raises(WriteError):
        gj.commands.recover(**flags, out=tmp_path)
    assert (tmp_path / "solution.gfc").read_bytes() == earlier
    with pytest.raises(gj.InputError, match="other settings"):
        gj.commands.recover(**flags, min_degree=3, resume=True, out=tmp_path)
    gj.commands.recover(**flags, resume=True, out=tmp_path)
    assert len(days := [key for key in written if key != "state" and "normals" not in key]) == len(
        set(days)
    )  # no day's work was done twice
    gj.commands.recover(**flags, out=tmp_path / "straight")
    np.testing.assert_array_equal(solution(tmp_path), solution(tmp_path / "straight"))
    assert not list(tmp_path.glob(".s*"))


def start(single_pass, out, *words, devices=1):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    command = ["recover", "--config", single_pass / "config.toml", "--no-save-normals", "--out", out, *words]
    return subprocess.Popen([sys.executable, "-m", "gracejax", *map(str, command)], env=environment)


@pytest.mark.slow
def test_two_devices_give_the_same_solution(single_pass, tmp_path):
    assert start(single_pass, tmp_path, devices=2).wait(300) == 0
    assert_within(tmp_path, solution(single_pass), 1e-3)


@pytest.mark.slow
def test_two_processes_give_the_same_solution(single_pass, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    processes = [
        start(single_pass, tmp_path, "--coordinator", address, "--processes", 2, "--process-id", i, "--sinex")
        for i in (0, 1)
    ]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_within(tmp_path, solution(single_pass), 1e-3)
    gj.commands.combine(tmp_path / "normals.snx", iterations=1, report=False, out=tmp_path / "read")
    np.testing.assert_allclose(solution(tmp_path / "read")[1], solution(single_pass)[1], rtol=1e-4)


def test_an_ill_posed_system_is_refused_by_name_and_kaula_solves_it(case, tmp_path):
    flags = case | {"end": "2008-05-14T03:00:00", "out": tmp_path}
    with pytest.raises(gj.UndeterminedError, match=r"gravity:[CS]\(\d+,\d+\).*--regularization kaula"):
        gj.commands.recover(**flags)
    summary = gj.commands.recover(**flags, regularization="kaula")
    assert summary["observations"] == 2160 + 6 * 36
    # The signal is 5e-11 / n, and the rule 1e-5 / n^2.
    assert 1e-10 < summary["variance_factors"]["kaula"] < 2e-8
