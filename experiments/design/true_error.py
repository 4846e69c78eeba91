"""The plain solution's predicted error against full-scale runs, and an optimized constellation against Bender's.

    python experiments/design/true_error.py inline bender optimized [--seeds 6]

Each run simulates five days with GRACE-FO's K-band ranging and accelerometers and with new draws of the aliasing,
and recovers degree 20 twice: with the stated weights, which the prediction assumes, and with estimated ones.
"""

import argparse
import math

import numpy as np

from gracejax.data.constants import DAY, EARTH_RADIUS
from gracejax.design import DragBudget, Mission, optimize, quick_look
from gracejax.dynamics import Pair, bender_constellation
from gracejax.forces import ShortPeriodProcess, TideErrors
from gracejax.frames import EarthRotationAngle
from gracejax.gravity import bundled_field
from gracejax.gravity.surface import water_height_factors
from gracejax.recovery import RecoveryOptions, recover
from gracejax.sensors import Accelerometer, KBand
from gracejax.simulation import Simulation, SimulationOptions

DAYS, DEGREE = 5, 20
BOUNDS = {
    "altitude": (350e3, 550e3),
    "altitude_2": (350e3, 550e3),
    "inclination_2": (math.radians(50), math.radians(85)),
}
BANDS = {"2-5": slice(2, 6), "6-10": slice(6, 11), "11-15": slice(11, 16), "16-20": slice(16, 21)}


def mission_of(pairs: tuple[Pair, ...], drag: DragBudget | None = None) -> Mission:
    aliasing = ShortPeriodProcess(), TideErrors()
    return Mission(
        pairs, float(DAYS * DAY), KBand(), Accelerometer(), aliasing=aliasing, drag=drag, plain=True
    )


def design(name: str) -> tuple[Pair, ...]:
    if name == "inline":
        return (Pair.on_repeat_orbit(76, 5, math.radians(89), 220e3),)
    if name == "bender":
        return bender_constellation()
    # With this fuel, Bender's lower pair just lasts for five years.
    best = optimize(
        mission_of(bender_constellation(), DragBudget(delta_v=40.0)), BOUNDS, DEGREE, steps=12, starts=3
    )
    for each in (best, *best.alternatives):
        print(f"  {1e3 * each.cost:.2f} mm of water on {each.repeat_orbits} with {each.values}", flush=True)
    return best.mission.pairs


def flown_variances(pairs: tuple[Pair, ...], seed: int, iterations: list[int]) -> np.ndarray:
    """The squared true error by degree, for each limit on the iterations. One iteration keeps the stated weights."""
    options = SimulationOptions(
        days=DAYS, max_degree=DEGREE, reference_degree=DEGREE, background="static", aliasing=True, seed=seed
    )
    field, rotation = bundled_field(DEGREE), EarthRotationAngle()
    flights = [Simulation(options, pair=pair) for pair in pairs]
    days = [day.observations() for flight in flights for day in flight]
    plain = {"max_degree": DEGREE, "short_period_degree": 0, "tide_corrections": "none"}
    solutions = (
        recover(days, field, options=RecoveryOptions(iterations=count, **plain), rotation=rotation)
        for count in iterations
    )
    return np.array([np.sum(each.error(flights[0].true_field) ** 2, axis=(0, 2)) for each in solutions])


def show(label: str, variance: np.ndarray) -> None:
    geoid = (
        f"{name} {1e3 * EARTH_RADIUS * np.sqrt(variance[band].sum()):.3f}" for name, band in BANDS.items()
    )
    print(
        f"  {label:28} geoid {1e3 * EARTH_RADIUS * np.sqrt(variance.sum()):.3f} mm ({', '.join(geoid)});",
        f"water {1e3 * np.sqrt(variance @ water_height_factors(DEGREE) ** 2):.2f} mm",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="+", choices=["inline", "bender", "optimized"])
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument(
        "--estimated", type=int, default=2, help="the seeds that are also run with estimated weights"
    )
    arguments = parser.parse_args()
    for name in arguments.designs:
        print(name, flush=True)
        pairs = design(name)
        errors, runs = quick_look(mission_of(pairs), DEGREE), []
        show("predicted noise", np.sum(errors.noise.variance, axis=(0, 2)))
        show("predicted noise and aliasing", np.sum(errors.variance, axis=(0, 2)))
        for seed in range(arguments.seeds):
            stated, *estimated = flown_variances(pairs, seed, [1, 10] if seed < arguments.estimated else [1])
            runs.append(stated)
            show(f"seed {seed}", stated)
            for variance in estimated:
                show(f"seed {seed}, estimated weights", variance)
        show("RMS of the seeds", np.mean(runs, axis=0))


if __name__ == "__main__":
    main()
