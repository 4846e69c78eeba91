"""What an accelerometer's physics does to the field, in closed loops.

    python experiments/calibration/physical_terms.py [models] [cross-talk] [transplant]

`models` lets the marginal likelihood choose among five calibration models. `cross-talk` follows C20 through half a
cycle of the Sun about the orbit. `transplant` takes one accelerometer away.
"""

import dataclasses
import datetime
import sys
import warnings

import numpy as np

from gracejax import DataWarning, recovery
from gracejax.arcs import Arc
from gracejax.data.constants import DAY
from gracejax.dynamics import Pair
from gracejax.forces import AnalyticAtmosphere, QuasiSpecular, SurfaceModel
from gracejax.recovery.accelerometer_terms import PRIOR_SIGMAS
from gracejax.sensors import AccelerometerResponse, Observations
from gracejax.simulation import Instruments, Simulation, SimulationOptions

PLAIN = {"short_period_degree": 0, "tide_corrections": "none"}
TRUTHS = {
    "none": 0,
    "temperature_bias": [2e-8] * 3,
    "quadratic": [2e5, 0, 0],
    "delay": 0.8,
    "offset": [0, 1e-3, 1e-3],
}
SUN_PERIOD = 161.0  # days in which the Sun leaves the orbit's plane and comes back
_OFF = 1e-8  # of its prior, for a term that a model lacks: so all models share one compiled program


def flown(
    degree: int, response: AccelerometerResponse | None = None, pair: Pair | None = None, **case: object
) -> Simulation:
    options = SimulationOptions(max_degree=degree, reference_degree=degree, background="static", **case)
    return Simulation(
        options, pair=pair, instruments=dataclasses.replace(Instruments.named("grace-fo"), response=response)
    )


def options_of(mission: Simulation, **more: object) -> recovery.RecoveryOptions:
    return recovery.RecoveryOptions(
        max_degree=mission.options.max_degree, **mission.instruments.recovery_settings(), **more
    )


def log_likelihood(mission: Simulation, days: list[Observations], model: str) -> float:
    def extend(arc: Arc, day: Observations) -> Arc:
        for term in list(TRUTHS)[1:]:
            arc = recovery.with_accelerometer_term(
                arc, day, term, sigma=PRIOR_SIGMAS[term] * (1 if term == model else _OFF)
            )
        return arc

    linear = recovery.linear_problem(
        days, mission.reference, (), options_of(mission), rotation=mission.rotation, extend=extend
    )
    return float(recovery.solve(*linear).log_likelihood)


def models() -> None:
    print("The log-likelihood of each model less that of the true one:", *TRUTHS)
    for truth, size in TRUTHS.items():
        mission = flown(8, AccelerometerResponse(**({truth: size} if size else {})), days=1)
        days = [day.observations() for day in mission]
        found = {model: log_likelihood(mission, days, model) for model in TRUTHS}
        print(f"{truth:18}", *(f"{value - found[truth]:10.1f}" for value in found.values()), flush=True)


def cross_talk() -> None:
    response = AccelerometerResponse(temperature_scale=1e-3 * (1 - np.eye(3)))
    polar, elapsed = Pair(462.4e3, np.radians(89), 220e3), np.arange(0, SUN_PERIOD + 1, 11.5).round()
    errors: dict[str, list[tuple[float, float]]] = {"diagonal": [], "full": []}
    for seed, day in enumerate(elapsed):
        pair = dataclasses.replace(polar, node=float(polar.rates.node) * day * DAY)
        start = datetime.date(2020, 1, 1) + datetime.timedelta(day)
        mission = flown(8, response, pair, days=1, start=start, seed=seed)
        days = [each.observations() for each in mission]
        for scale, found in errors.items():
            options = options_of(mission, scale=scale, **PLAIN)
            solution = recovery.recover(days, mission.reference, (), options, rotation=mission.rotation)
            found.append((solution.error(mission.true_field)[0, 2, 0], solution.sigma[0, 2, 0]))
        print(
            start,
            *(f"{scale} {own[-1][0]:9.2e} +- {own[-1][1]:.1e}" for scale, own in errors.items()),
            flush=True,
        )
    phase = 2 * np.pi * elapsed / SUN_PERIOD
    for scale, found in errors.items():
        error, sigma = np.transpose(found)
        design = np.c_[np.cos(phase), np.sin(phase), np.ones_like(phase)] / sigma[:, None]
        covariance = np.linalg.inv(design.T @ design)
        wave = (covariance @ design.T @ (error / sigma))[:2]
        significance = np.sqrt(wave @ np.linalg.solve(covariance[:2, :2], wave))
        print(
            f"{scale}: C20 has {np.hypot(*wave):.1e} at {SUN_PERIOD:.0f} days, which is {significance:.1f} sigma"
        )


def transplant() -> None:
    """The plates meet denser air than the default model has, by another law, and the shadow has no penumbra."""
    truth = SurfaceModel(
        atmosphere=AnalyticAtmosphere(np.array(190.0)), gas_surface=QuasiSpecular(), shadow="cylindrical"
    )
    warnings.simplefilter("ignore", DataWarning)
    case = SimulationOptions(days=2, max_degree=12, reference_degree=12, background="static")
    for surface, model in {"the default model": SurfaceModel(), "another model": truth}.items():
        mission = Simulation(case, surface_forces=model)
        both = [day.observations() for day in mission]
        one = [
            dataclasses.replace(
                day, satellites=(day.satellites[0], dataclasses.replace(day.satellites[1], acceleration=None))
            )
            for day in both
        ]
        runs = {"two accelerometers": (both, "auto"), "one": (one, "auto"), "none": (one, "empirical")}
        for name, (days, source) in runs.items():
            options = options_of(mission, non_gravitational=source)
            solution = recovery.recover(days, mission.reference, (), options, rotation=mission.rotation)
            geoid = 1e3 * float(mission.reference.radius) * np.linalg.norm(solution.error(mission.true_field))
            ratio = solution.error_ratio(mission.true_field)
            print(f"{surface}, {name}: {geoid:.3f} mm of geoid, {ratio:.2f} times its sigmas", flush=True)


if __name__ == "__main__":
    studies = {"models": models, "cross-talk": cross_talk, "transplant": transplant}
    for name in sys.argv[1:] or studies:
        studies[name]()
