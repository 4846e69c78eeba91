"""Which formation wins, and whether noise or aliasing limits it: the full-scale set-up of Reubelt et al. (2014).

    python experiments/design/full_scale.py DATA [--days 32] [--max-degree 30]

DATA holds gravity/static/{GGM05C,EGM96}.gfc.gz, tides/fes2004_Cnm-Snm.dat.gz and level2/csr/GSM-2_2008*.

The truth is GGM05C, FES2004, the Sun and the Moon, and a time-variable signal: CSR's months, interpolated, plus
a seeded sub-daily part. The recovery starts from EGM96, has a perturbed copy of the tides, and removes and
restores 90 % of that signal. The formal errors under the simulated noise levels show the noise alone.
"""

import argparse
import dataclasses
import gzip
import json
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gracejax as gj
from gracejax.data.constants import DAY, EARTH_RADIUS
from gracejax.design import Mission, reduced_scale_recovery
from gracejax.dynamics import Pair, bender_constellation, repeat_orbits
from gracejax.forces import Dealiasing, OceanTides, StaticGravity, ThirdBody
from gracejax.frames import EarthRotationAngle, gps_seconds
from gracejax.gravity import GravityField, degree_amplitudes
from gracejax.gravity.surface import gaussian_weights
from gracejax.recovery import RecoveryOptions, recover
from gracejax.sensors import Accelerometer, Laser
from gracejax.simulation import Simulation, SimulationOptions

START, SET_STEP = "2008-05-01", 3 * 3600
TIDE_ERROR = 0.05  # of each coefficient
SUB_DAILY_GEOID, SUB_DAILY_MEMORY = 1e-3, 12 * 3600  # m in degree 2, falling as 1 / degree; s


def time_variable_signal(data: Path, days: int, degree: int, random: np.random.Generator) -> Dealiasing:
    files = sorted(data.glob("level2/csr/GSM-2_2008*"))
    months, middles = np.zeros((len(files), 2, degree + 1, degree + 1)), []
    for month, file in zip(months, files, strict=True):
        for words in map(str.split, gzip.decompress(file.read_bytes()).decode().splitlines()):
            if words[:1] == ["GRCOF2"] and int(words[1]) <= degree:
                month[:, int(words[1]), int(words[2])] = float(words[3]), float(words[4])
        middles.append(gps_seconds("2008-01-01") + DAY * (int(file.name[10:13]) + 14))
    months = (months - months.mean(axis=0)) * gaussian_weights(degree, 300e3)[:, None]
    time = gps_seconds(START) + np.arange(0.0, (days + 1) * DAY, SET_STEP)
    weights = np.array([np.interp(time, middles, marker) for marker in np.eye(len(files))])
    n = np.arange(degree + 1)[:, None]
    size = SUB_DAILY_GEOID / EARTH_RADIUS * 2 / np.maximum(n, 1) / np.sqrt(2 * n + 1)
    fast, memory = (
        np.tril(random.normal(size=(len(time), *months.shape[1:]))) * size,
        math.exp(-SET_STEP / SUB_DAILY_MEMORY),
    )
    for index in range(1, len(time)):
        fast[index] = memory * fast[index - 1] + math.sqrt(1 - memory**2) * fast[index]
    coefficients = (np.tensordot(weights.T, months, 1) + fast) * (n >= 2)
    coefficients[:, 1, :, 0] = 0
    return Dealiasing(time, coefficients)


def on_dense_track(pair: Pair, days: int, degree: int) -> Pair:
    near = repeat_orbits(float(pair.altitude) - 20e3, float(pair.altitude) + 20e3, pair.inclination, days)
    best = min((o for o in near if o.revolutions > 2 * degree), key=lambda o: abs(o.altitude - pair.altitude))
    return dataclasses.replace(pair, altitude=best.altitude)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--days", type=int, default=32)
    parser.add_argument("--max-degree", type=int, default=30)
    parser.add_argument("--out", type=Path, default=Path("results/design"))
    parser.add_argument(
        "--reduced-only", action="store_true", help="print the reduced-scale estimates, and stop"
    )
    arguments = parser.parse_args()
    data, days, degree = arguments.data, arguments.days, arguments.max_degree
    random, rotation = np.random.default_rng(0), EarthRotationAngle()

    truth, reference = (
        gj.read_gravity_field(data / f"gravity/static/{name}.gfc.gz", max_degree=degree)
        for name in ("GGM05C", "EGM96")
    )
    tides = gj.io.read_ocean_tides(data / "tides/fes2004_Cnm-Snm.dat.gz", degree)
    wrong = np.asarray(tides.coefficients) * (
        1 + TIDE_ERROR * random.normal(size=np.shape(tides.coefficients))
    )
    signal, bodies = time_variable_signal(data, days, degree, random), [ThirdBody("sun"), ThirdBody("moon")]
    true_models = [*bodies, tides, signal]
    models = [
        *bodies,
        OceanTides(wrong, tides.multipliers, tides.admittance),
        Dealiasing(signal.gps_time, 0.9 * signal.coefficients),
    ]
    sets = signal.coefficients[: days * DAY // SET_STEP + 1]
    not_removed = 0.1 * np.mean(sets[1:] + sets[:-1], axis=0) / 2

    def fly(pair: Pair) -> list[gj.sensors.Observations]:
        options = SimulationOptions(
            days=days,
            start=START,
            max_degree=2,
            reference_degree=2,
            background="static",
            seed=int(random.integers(1000)),
        )
        states = pair.initial_states(truth, START, rotation)
        own = Simulation(options, states=states).true_field
        rest = GravityField(*truth.plus(-own.coefficients).coefficients)
        return [
            day.observations("lri")
            for day in Simulation(options, states=states, forces=[StaticGravity(rest), *true_models])
        ]

    def geoid(error: np.ndarray) -> np.ndarray:
        return EARTH_RADIUS * np.asarray(degree_amplitudes(error))[2:]

    polar, inclined = (on_dense_track(pair, days, degree) for pair in bender_constellation())
    pendulum = dataclasses.replace(polar, formation="pendulum", separation=200e3)
    missions = {"inline": [polar], "pendulum": [pendulum], "two pairs": [polar, inclined]}
    print(f"Geoid error to degree {degree} from {days} days, mm")
    reduced = {}
    for name, pairs in missions.items():
        mission = Mission(tuple(pairs), float(days * DAY), Laser(), Accelerometer())
        fit = reduced_scale_recovery(mission, true_models[2:], models[2:], degree, START, rotation=rotation)
        reduced[name] = geoid(fit.estimate - not_removed)
        sizes = 1e3 * np.linalg.norm([geoid(fit.sigma), reduced[name]], axis=1)
        print(f"{name:10} reduced scale: noise {sizes[0]:.4f}; aliasing {sizes[1]:.4f}", flush=True)
    if arguments.reduced_only:
        return

    flown = {id(pair): fly(pair) for pair in (polar, pendulum, inclined)}
    options, curves = RecoveryOptions(max_degree=degree, ranging="lri"), {}
    one_pass = options.model_copy(update={"iterations": 1})
    for name, pairs in missions.items():
        observations = [day for pair in pairs for day in flown[id(pair)]]
        noise = recover(observations, truth, true_models, one_pass, rotation=rotation).sigma
        solution = recover(observations, reference, models, options, rotation=rotation)
        total = solution.error(truth) - not_removed
        curves[name] = {
            "noise": geoid(noise),
            "noise and aliasing": geoid(total),
            "reduced-scale aliasing": reduced[name],
        }
        sums = {kind: 1e3 * np.linalg.norm(curve) for kind, curve in curves[name].items()}
        limit = "aliasing" if sums["noise and aliasing"] > math.sqrt(2) * sums["noise"] else "noise"
        print(
            f"{name:10}",
            *(f"{kind} {value:.4f};" for kind, value in sums.items()),
            f"limited by {limit}; {solution.iterations} iterations, converged: {solution.converged}",
            flush=True,
        )
    print("Best:", min(curves, key=lambda name: np.linalg.norm(curves[name]["noise and aliasing"])))

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for index, (name, kinds) in enumerate(curves.items()):
        for kind, style in (("noise and aliasing", "-"), ("noise", "--")):
            axes.semilogy(
                np.arange(2, degree + 1), 1e3 * kinds[kind], style, color=f"C{index}", label=f"{name}: {kind}"
            )
    axes.set(xlabel="Degree", ylabel="Geoid error (mm)")
    axes.legend(fontsize=8)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "full_scale.png", dpi=110)
    (arguments.out / "full_scale.json").write_text(json.dumps(curves, default=np.ndarray.tolist))


if __name__ == "__main__":
    main()
