"""What people type, and what else is going on in the process and in the folder of results."""

import os
import sys

import jax
import psutil
import pytest

import gracejax as gj
from gracejax import InputError
from gracejax import __main__ as program
from gracejax.gravity import bundled_field
from gracejax.io.configuration import load_settings
from gracejax.recovery import memory
from gracejax.recovery.preparation import period
from gracejax.settings import RecoveryOptions
from gracejax.settings.mass import MassSettings


def test_choices_in_any_letter_case_and_a_month_as_the_period():
    options = RecoveryOptions(ranging="KBR", approach="Short-Arc", start="2008-02", end="2008-02")
    assert (options.ranging, options.approach) == ("kbr", "short-arc")
    first, end = period(options)
    assert (first, end - first) == (gj.frames.gps_seconds("2008-02-01"), 29 * 86400)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('gaussian = 1\nfiles = ["C:\\Users\\a.gfc"]', "line 2: in double quotes, TOML takes backslashes"),
        ('files = ["fields\\new.gfc"]', "backslashes"),
        ('[mass]\nfiles = ["a.gfc"]', r"heading \[mass\]"),
    ],
)
def test_toml_errors_name_their_cause(tmp_path, text, cause):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_settings(MassSettings, tmp_path / "settings.toml", {})


def test_backslashes_that_toml_reads_rightly_stay(tmp_path):
    (tmp_path / "settings.toml").write_text(r"""files = ['a\b', "c\\d", "\u00e4"]  # not "C:\Users" """)
    files = load_settings(MassSettings, tmp_path / "settings.toml", {}).files
    assert files == [(tmp_path / name).resolve() for name in ("a\\b", "c\\d", "ä")]


def test_single_precision_is_named_as_the_cause():
    gravity = gj.forces.StaticGravity(bundled_field(2))
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(InputError, match="jax_enable_x64"):
            bundled_field(3)
        with pytest.raises(InputError, match="jax_enable_x64"):
            gj.propagate([gravity], [7e6, 0, 0, 0, 7500, 0], "2020-01-01", 600)
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.skipif(sys.platform != "linux", reason="limits of a process are read on Linux only")
def test_the_limit_of_the_process_counts():
    process = psutil.Process()
    before, used = process.rlimit(psutil.RLIMIT_AS), process.memory_info()
    process.rlimit(psutil.RLIMIT_AS, (used.vms + 10**9, before[1]))
    try:
        assert memory.available_memory() < used.rss + 1.1e9
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


def test_the_limits_of_a_batch_job_and_of_the_device_count(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("500000000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    with monkeypatch.context() as patch:
        patch.setattr(memory, "_MEMBERSHIPS", tmp_path / "own")
        patch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
        with pytest.raises(InputError, match=r"0\.5 GB are available"):
            memory.affordable_workers(RecoveryOptions())
    monkeypatch.setattr(memory, "_device_memory", lambda platform: 1e6)
    with pytest.raises(InputError, match="are available"):
        memory.affordable_workers(RecoveryOptions())


@pytest.mark.parametrize(
    ("policy", "tunables", "started", "asked"),
    [
        ("always [madvise] never", "", ["-m", "gracejax", "demo"], "glibc.malloc.hugetlb=1"),
        ("always [madvise] never", "a=1", ["bin/gracejax", "demo"], "a=1:glibc.malloc.hugetlb=1"),
        ("always [madvise] never", "glibc.malloc.hugetlb=0", ["bin/gracejax", "demo"], None),
        ("always [madvise] never", "", ["a_program_that_calls_it.py", "demo"], None),
        ("[always] madvise never", "", ["bin/gracejax", "demo"], None),
        (None, "", ["bin/gracejax", "demo"], None),
    ],
)
def test_the_program_restarts_only_itself_and_only_to_get_large_pages(
    tmp_path, monkeypatch, policy, tunables, started, asked
):
    if policy:
        (tmp_path / "enabled").write_text(policy)
    restarts = []
    monkeypatch.setattr(program, "_POLICY", tmp_path / "enabled")
    monkeypatch.setattr(program.platform, "libc_ver", lambda: ("glibc", "2.36"))
    monkeypatch.setattr(
        os, "execve", lambda _, words, env: restarts.append((words[1:], env["GLIBC_TUNABLES"]))
    )
    monkeypatch.setattr(sys, "orig_argv", ["python", *started])
    monkeypatch.setattr(sys, "argv", ["anything", "demo"])
    monkeypatch.setenv("GLIBC_TUNABLES", tunables)
    program._restart_with_huge_pages()
    assert restarts == ([(started, asked)] if asked else [])


def test_the_program_adds_only_the_compiler_flags_that_the_user_has_not_set(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_autotune_level=4")
    program.set_compiler_flags()
    assert os.environ["XLA_FLAGS"].split() == [
        "--xla_gpu_autotune_level=4",
        "--xla_cpu_prefer_vector_width=512",
        "--xla_gpu_enable_triton_gemm=false",
    ]
