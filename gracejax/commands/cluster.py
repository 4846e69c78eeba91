"""Joining the processes of a run on several hosts, each one's GPUs, and the tasks of a job array."""

import ipaddress
import os
import re
import socket
from collections.abc import Mapping

import jax

from gracejax.errors import InputError
from gracejax.settings.recover import ComputeOptions


def join_processes(options: ComputeOptions) -> None:
    """Start `jax.distributed` from the flags, or from Slurm's environment if this job step has several tasks."""
    if jax.distributed.is_initialized():
        return
    address, count, number = options.coordinator, options.processes, options.process_id
    if (address, count, number) != (None, None, None):
        if address is None or count is None or number is None or number >= count:
            raise InputError(
                "Give all of --coordinator, --processes and --process-id, the last below the second."
            )
        _check_reachable(address)
        jax.distributed.initialize(
            address, count, number, gpus_of_task(os.environ), "deactivate", coordinator_bind_address=address
        )
    elif _tasks_of_step(os.environ) > 1:
        jax.distributed.initialize(local_device_ids=gpus_of_task(os.environ))


def _tasks_of_step(environment: Mapping[str, str]) -> int:
    return int(environment.get("SLURM_STEP_NUM_TASKS", 1))


def refuse_processes(options: ComputeOptions, environment: Mapping[str, str]) -> None:
    """Refuse a campaign on joined processes. A period that failed in one would leave the others waiting."""
    if (options.processes or _tasks_of_step(environment)) > 1 or jax.distributed.is_initialized():
        raise InputError(
            "A campaign gives each period to one process. Start one task in each job of an array, or give each "
            "process --tasks and --task."
        )


def task_of_array(options: ComputeOptions, environment: Mapping[str, str]) -> tuple[int, int]:
    """This task's number from 0, and the number of tasks: from the flags, or else from Slurm's job array."""
    if options.tasks is not None or options.task is not None:
        if options.tasks is None or (options.task is None and options.tasks > 1):
            raise InputError("Give both --tasks and --task.")
        if (task := options.task or 0) >= options.tasks:
            raise InputError(f"--task counts from 0. Give one below {options.tasks}.")
        return task, options.tasks
    own, first, last, count, step = (
        int(environment.get(f"SLURM_ARRAY_TASK_{name}", 1)) for name in ("ID", "MIN", "MAX", "COUNT", "STEP")
    )
    if count == 1:
        return 0, 1
    if last - first != (count - 1) * step:
        raise InputError(
            "The job array skips numbers. Submit a range such as 0-11, or give --tasks and --task."
        )
    return (own - first) // step, count


def gpus_of_task(environment: Mapping[str, str]) -> list[int] | None:
    """The numbers of this Slurm task's GPUs among those that it sees; None where Slurm does not tell.

    JAX alone would take the one whose number is the task's on its node. That wastes the others, and does not exist
    where Slurm shows each task only its own.
    """
    if "SLURM_LOCALID" not in environment or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    on_node = int(environment.get("SLURM_GPUS_ON_NODE", 0))
    listed = environment.get("CUDA_VISIBLE_DEVICES")
    visible = on_node if listed is None else len(list(filter(None, listed.split(","))))
    if not visible:
        return None
    if visible < on_node or "SLURM_GPUS_PER_TASK" in environment:
        return list(range(visible))
    # Tasks by node are written as in 2(x3),1.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = int(environment.get("SLURM_NODEID", 0))
    tasks = by_node[node] if node < len(by_node) else 1
    return list(range(int(environment["SLURM_LOCALID"]) % visible, visible, tasks))


def _check_reachable(address: str) -> None:
    """Refuse a name that stands for loopback on its own host, as in Debian's /etc/hosts: no other could join."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdigit()):
        raise InputError(f"--coordinator is {address}. Give host:port, such as 10.0.0.5:1234.")
    host = host.strip("[]")
    try:
        found = [str(entry[4][0]) for entry in socket.getaddrinfo(host, int(port))]
    except (OSError, OverflowError, UnicodeError):
        raise InputError(
            f"--coordinator names {host}, which is not known here. Give its IP address."
        ) from None
    if host not in ("localhost", *found) and all(ipaddress.ip_address(each).is_loopback for each in found):
        raise InputError(
            f"--coordinator names {host}, which is the loopback address {found[0]} here, so other hosts could not "
            "join. Give the IP address by which they reach it, or localhost if all processes run on this host."
        )
