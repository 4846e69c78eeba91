"""Single steps against their baselines. Each runs in a process of its own: python kernels.py NAME."""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gracejax as gj


def best(function: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of a few runs, after one that compiles."""
    import jax

    seconds = []
    for _ in range(repeats + 1):
        begin = time.perf_counter()
        jax.block_until_ready(function())
        seconds.append(time.perf_counter() - begin)
    return min(seconds[1:])


def normals() -> None:
    """A day's normals at degree 60 from its linearized orbits, against dsyrk on the full-rate design alone."""
    from scipy.linalg.blas import dsyrk

    from gracejax.arcs.layout import ArcState, Layout
    from gracejax.arcs.model import Model
    from gracejax.arcs.variational.equations import Variational
    from gracejax.estimation import streaming
    from gracejax.estimation.tiles import Precision, TiledSum, Tiling
    from gracejax.runtime.cache import SharedResults
    from gracejax.runtime.executors import Stored
    from gracejax.runtime.jobs import Jobs
    from gracejax.runtime.workers import Workers

    simulation = gj.simulation.Simulation(gj.simulation.SimulationOptions(days=1, background="static"))
    day, forces = next(iter(simulation)).observations(), [gj.forces.Harmonics(2, 60, simulation.reference)]
    size = gj.gravity.Numbering(2, 60).size
    design, total = (
        np.random.default_rng(0).normal(size=(17280 + 6 * 288, size)),
        np.zeros((size, size), order="F"),
    )
    baseline = best(lambda: dsyrk(1.0, design.T, beta=1.0, c=total, overwrite_c=True))
    print(
        f"dsyrk on the full-rate design: {baseline:.2f} s, {design.size * size / baseline / 1e9:.0f} GFLOP/s"
    )
    cases = {
        "states and spline biases": {
            "non_gravitational": "empirical",
            "empirical_degree": 3,
            "empirical_interval": 21600,
        },
        "full accelerometer model": {},
    }
    for name, settings in cases.items():
        options = gj.recovery.RecoveryOptions(range_rate_spectrum="instrument", **settings)
        arc = gj.recovery.daily_arc(day, forces, options, rotation=simulation.rotation)
        model, equations = Model.of(forces, (), arc.start), Variational(cache=SharedResults())
        state = ArcState.begin(arc, Layout.of(arc, model))
        inputs = arc, state, model, equations.linearize(arc, state, model)

        def accumulate(inputs: Any = inputs, equations: Any = equations) -> Any:
            reduced = streaming.eliminate(equations.block(*inputs), inputs[1].variance)
            stream = streaming.Stream(Stored(Jobs({}, Workers.local()), [0], lambda _: reduced), size)
            return stream.accumulate(TiledSum(Tiling.whole(size, inputs[2].degrees), Precision.DOUBLE), True)

        seconds, own = best(accumulate), len(state.own)
        print(
            f"a day's normals, {name} ({own} eliminated): {seconds:.2f} s, {seconds / baseline:.2f} of that"
        )


def acceleration() -> None:
    """Degree 180 in batch on one core, against pyshtools and brahe."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import brahe
    import pyshtools

    field, count = gj.gravity.bundled_field(180), 17280
    directions = np.random.default_rng(0).normal(size=(count, 3))
    points = 6.85e6 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    latitude, longitude = np.degrees(
        [np.arcsin(points[:, 2] / 6.85e6), np.arctan2(points[:, 1], points[:, 0])]
    )
    coefficients, few = np.asfortranarray(field.coefficients), range(2000)
    with tempfile.TemporaryDirectory() as folder:
        gj.io.write_gravity_field(Path(folder, "field.gfc"), field.with_sigmas(np.zeros((2, 1, 1))))
        model = brahe.GravityModel.from_file(str(Path(folder, "field.gfc")))
    synthesize = pyshtools.gravmag.MakeGravGridPoint
    peers = {
        "pyshtools": lambda: [
            synthesize(coefficients, field.gm, field.radius, 6.85e6, latitude[i], longitude[i]) for i in few
        ],
        "brahe": lambda: [model.compute_spherical_harmonics(points[i], 180, 180) for i in few],
    }
    ours, sizes = (
        best(lambda: field.acceleration(points)) / count,
        np.linalg.norm(field.acceleration(points), axis=1),
    )
    print(f"degree-180 acceleration: {1e6 * ours:.1f} us a point")
    for name, peer in peers.items():
        theirs, apart = (
            best(peer) / len(few),
            np.abs(np.linalg.norm(peer(), axis=1) - sizes[: len(few)]).max(),
        )
        print(
            f"{name}: {1e6 * theirs:.1f} us, {theirs / ours:.1f} times as long; sizes agree to {apart:.0e} m/s^2"
        )


def reading() -> None:
    """A day of 1 Hz orbits in RL04 ASCII, with all the digits that JPL's files have."""
    from gracejax.io.level1.layouts import ascii_names

    random = np.random.default_rng(0)
    columns = {name: 1e-3 * random.normal(size=86400) for name in ascii_names("GNV1B")}
    angle = 1.11e-3 * np.arange(86400)
    for axis, share, phase in (("x", 0.6, 0), ("y", 0.8, 0), ("z", 1, np.pi / 2)):
        columns[f"{axis}pos"] = 6.87e6 * share * np.cos(angle - phase)
        columns[f"{axis}vel"] = -6.87e6 * 1.11e-3 * share * np.sin(angle - phase)
    columns |= {"gps_time": 738849600 + np.arange(86400), "qualflg": np.zeros(86400, int)}
    columns |= {"GRACE_id": np.full(86400, "C"), "coord_ref": np.full(86400, "E")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "GNV1B_2023-06-01_C_04.txt")
        gj.io.write_level1(path, gj.io.Level1("GNV1B", columns))
        print(
            f"reading RL04 ASCII: {path.stat().st_size / best(lambda: len(gj.read_level1(path))) / 1e6:.0f} MB/s"
        )


KERNELS = {"normals": normals, "acceleration": acceleration, "reading": reading}

if __name__ == "__main__":
    KERNELS[sys.argv[1]]()
