"""Choices that go by the device, with the back end mocked, and the GPUs and hosts of a cluster."""

import socket
from types import SimpleNamespace

import jax
import pytest

from gracejax import InputError
from gracejax.commands import cluster
from gracejax.runtime import device
from gracejax.runtime.workers import Workers
from gracejax.settings.recover import ComputeOptions


def test_choices_go_by_the_device_in_use_and_not_by_the_best_one(monkeypatch):
    processor = jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert device.has_accelerator()
    with jax.default_device(processor):
        assert not device.has_accelerator() and device.chunk_size(3, 1.0) == 3
        assert Workers.local().together == 1 and device.local_devices() == [processor]


@pytest.mark.parametrize(
    ("capability", "bfloat16", "float64"),
    [
        ("7.0", False, True),
        ("7.5", False, False),
        ("8.0", True, True),
        ("8.9", True, False),
        ("12.0", True, False),
    ],
)
def test_the_fast_types_of_a_card_go_by_its_version(monkeypatch, capability, bfloat16, float64):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(
        jax, "local_devices", lambda backend: [SimpleNamespace(compute_capability=capability)]
    )
    assert device.has_fast_bfloat16() == bfloat16
    assert device.has_fast_float64() == float64


@pytest.mark.parametrize(
    ("local", "tasks", "visible", "further", "wanted"),
    [
        (0, "1(x2)", "0,1,2,3", {}, [0, 1, 2, 3]),
        (1, "2(x2)", "0,1,2,3", {}, [1, 3]),
        (3, "4", "0,1,2,3", {}, [3]),
        (5, "8", "0,1,2,3", {}, [1]),
        (0, "4,1", "0,1,2,3", {"SLURM_NODEID": "1"}, [0, 1, 2, 3]),
        (3, "4", "3", {}, [0]),
        (1, "2", "0,1", {"SLURM_GPUS_PER_TASK": "2", "SLURM_GPUS_ON_NODE": "2"}, [0, 1]),
        (1, "2", "", {}, None),
    ],
)
def test_a_slurm_task_takes_its_share_of_the_gpus_that_it_sees(
    monkeypatch, local, tasks, visible, further, wanted
):
    variables = {
        "SLURM_STEP_NUM_TASKS": "8",
        "SLURM_LOCALID": str(local),
        "SLURM_STEP_TASKS_PER_NODE": tasks,
        "SLURM_GPUS_ON_NODE": "4",
        "CUDA_VISIBLE_DEVICES": visible,
    }
    for name, value in (variables | further).items():
        monkeypatch.setenv(name, value)
    calls = []
    monkeypatch.setattr(
        jax.distributed, "initialize", lambda local_device_ids: calls.append(local_device_ids)
    )
    cluster.join_processes(ComputeOptions())
    assert calls == [wanted]


@pytest.mark.parametrize(
    ("host", "address", "is_refused"),
    [("first", "127.0.1.1", True), ("first", "192.0.2.1", False), ("localhost", "127.0.0.1", False)],
)
def test_a_coordinator_that_no_other_host_could_reach_is_refused(monkeypatch, host, address, is_refused):
    """Nothing is looked up, and no connection is made."""
    calls = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, port: [(0, 0, 0, "", (address, port))])
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given, **named: calls.append(given[:3]))
    options = ComputeOptions(coordinator=f"{host}:1234", processes=2, process_id=0)
    if is_refused:
        with pytest.raises(InputError, match=r"loopback address 127\.0\.1\.1"):
            cluster.join_processes(options)
    else:
        cluster.join_processes(options)
    assert calls == [(f"{host}:1234", 2, 0)] * (not is_refused)
