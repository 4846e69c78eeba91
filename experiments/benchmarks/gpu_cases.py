"""The work that the GPU report checks and times. Each case returns a function that gives values and their sigmas."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import gracejax as gj
from gracejax.calibration import CalibrationOptions, fit_to_model, fit_to_orbit
from gracejax.design import Mission, sweep

Work = Callable[[], "Result"]
ROTATION = gj.frames.EarthRotationAngle()
STATE = [6.85e6, 0, 0, 0, 130, 7630]


class Result(NamedTuple):
    values: Any
    sigma: Any
    """The size against which a difference between two devices is judged."""
    facts: dict[str, Any] | None = None


def recovery(work: Path, data: str, degree: int, label: str) -> Work:
    """`recover` with its defaults, on the simulation in the folder `data`."""

    def run() -> Result:
        out = work / f"solution-{label}"
        config = work / data / "recover.toml"
        summary = gj.commands.recover(config=config, max_degree=degree, report=False, overwrite=True, out=out)
        field, truth = (
            gj.read_gravity_field(path) for path in (out / "solution.gfc", work / data / "true.gfc")
        )
        sigma = np.array([field.c_sigma, field.s_sigma])
        error = np.asarray(field.coefficients - truth.with_max_degree(field.max_degree).coefficients)[
            sigma > 0
        ]
        facts = {
            key: summary[key] for key in ("converged", "iterations", "accumulations", "precision", "seconds")
        }
        facts["true_over_formal_error"] = float(np.sqrt(np.mean((error / sigma[sigma > 0]) ** 2)))
        return Result(error, sigma[sigma > 0], facts)

    return run


def gradient(small: bool) -> Work:
    """The derivative of C20 by every position, through an iterated adjustment of one satellite."""
    degree, duration = (2, 10800) if small else (12, 86400)
    field = gj.gravity.bundled_field(degree)
    orbit = gj.propagate([gj.forces.StaticGravity(field)], STATE, "2020-01-01", duration, rotation=ROTATION)
    bare = gj.Arc("2020-01-01", [gj.Satellite("A", orbit)], rotation=ROTATION)
    receiver = gj.sensors.PositionSensor("A", gj.estimation.WhiteNoise(0.02))
    arc = gj.arcs.simulate(bare, receiver, bare.time[::6], jax.random.key(0))

    def c20(positions: jax.Array, arc: gj.Arc) -> jax.Array:
        measurement = dataclasses.replace(arc.measurements[0], values=positions)
        forces = [gj.forces.Harmonics(2, degree, field, sigma=1e-7)]
        fit = gj.adjust(
            dataclasses.replace(arc, measurements=[measurement]), forces, iterations=1 if small else 4
        )
        return fit.field().c[2, 0]

    derivative = jax.jit(jax.grad(c20))

    def run() -> Result:
        values = np.asarray(derivative(arc.measurements[0].values, arc))
        return Result(values, np.full(values.shape, 0.01 * np.std(values)))

    return run


def calibration(small: bool) -> Work:
    """A day's accelerometer under many draws of its noise, in one `vmap`: against the orbit, or if small the model."""
    start, time = gj.frames.gps_seconds("2020-01-01"), 5.0 * np.arange(17281)
    true = 1e-7 * np.sin(2 * np.pi * time[:, None] / [4100, 7300, 9000])
    instrument = gj.sensors.Accelerometer(np.diag([0.96, 1.02, 0.98]), np.full(3, 1e-6))
    if small:
        against: tuple[Any, ...] = (true,)
        fit: Callable[..., Any] = fit_to_model
    else:
        attitude = np.tile([1.0, 0, 0, 0], (len(time), 1))
        push = gj.forces.MeasuredAcceleration(
            start + time, true, gj.forces.SampledAttitude(start + time, attitude)
        )
        gravity = [gj.forces.StaticGravity(gj.gravity.bundled_field(2))]
        orbit = np.array(gj.propagate([*gravity, push], STATE, start, 86400, rotation=ROTATION).state)
        orbit[:, :3] += 0.02 * np.random.default_rng(0).normal(size=(len(time), 3))
        against = orbit, attitude, gj.arcs.arc_environment(start, rotation=ROTATION), gravity

        def fit(*given: Any) -> Any:
            return fit_to_orbit(*given, CalibrationOptions(scale="diagonal"))

    def draw(key: jax.Array, true: jax.Array, against: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        found = fit(instrument.measure(true, key, step=5), *against)
        return found.components, found.component_sigma

    batch = jax.jit(jax.vmap(draw, (0, None, None)))
    keys = jax.random.split(jax.random.key(0), 4 if small else 32)
    return lambda: Result(*jax.device_get(batch(keys, true, against)), {"calibrations": len(keys)})


def design_sweep(small: bool) -> Work:
    """Quick looks over altitude, inclination and separation."""
    count, degree = (2, 8) if small else (10, 60)
    pair = gj.dynamics.Pair(462.4e3, np.radians(89), 220e3)
    mission = Mission(pair, 30 * 86400.0, gj.sensors.KBand(), gj.sensors.Accelerometer())
    axes = {
        "altitude": np.linspace(350e3, 500e3, count),
        "inclination": np.radians(np.linspace(88, 92, count)),
        "separation": np.linspace(50e3, 300e3, count),
    }

    def run() -> Result:
        grid = sweep(mission, axes, degree)
        errors = np.where(grid.status == 0, grid.cumulative_geoid_error, -grid.status)
        return Result(errors, 1e-3 * np.abs(errors), {"designs": errors.size})

    return run


def case(name: str, small: bool, work: Path, label: str) -> Work:
    """The case of that name. At degree 60, `recover` takes the staircase, bfloat16 and the stage of low degrees."""
    if name == "recover":
        return recovery(work, "days", 4 if small else 60, label)
    if name == "month":
        return recovery(work, "days" if small else "month", 4 if small else 96, label)
    return {"gradient": gradient, "calibration": calibration, "sweep": design_sweep}[name](small)
