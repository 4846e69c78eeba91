"""True over formal errors of the default and the plain solution, under errors that `recover` is not told of."""

import argparse
import dataclasses
from collections.abc import Callable

import numpy as np

import gracejax as gj
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.forces.ocean_tides import MAIN_WAVES, doodson_multipliers
from gracejax.recovery import RecoveryOptions, recover
from gracejax.sensors import Observations
from gracejax.simulation import Simulation, SimulationOptions

SIGNAL_DEGREE = 20
PLAIN = {"short_period_degree": 0, "tide_corrections": "none"}
OTHER_LAW = {
    "aliasing": True,
    "aliasing_level": 6e-12,
    "aliasing_slope": 0.5,
    "aliasing_time": 48 * 3600,
    "tide_error_level": 0.0,
}
OTHER_TIDES = {"M2": 2e-12, "S2": 2e-12, "N2": 1.5e-12, "Q1": 1e-12, "P1": 1e-12}


def other_tides(seed: int) -> list[gj.forces.Force]:
    """Errors that fall as 1 / sqrt(n), in three waves that are not corrected and in two that are."""
    numbering = gj.gravity.Numbering(2, SIGNAL_DEGREE)
    unit = np.random.default_rng([seed, 7]).normal(size=(len(OTHER_TIDES), 2, numbering.size))
    values = np.reshape(list(OTHER_TIDES.values()), (-1, 1, 1)) * unit / np.sqrt(numbering.index[1])
    multipliers = np.array([doodson_multipliers(MAIN_WAVES[wave]) for wave in OTHER_TIDES], float)
    return [gj.forces.OceanTides(np.asarray(numbering.unpack(values)), multipliers, np.eye(len(multipliers)))]


def with_further_noise(day: Observations, seed: int) -> Observations:
    """The range rate with a hump of noise at 2 mHz, which is up to ten times the stated amplitude."""
    rates = day.range_rate
    frequency = np.fft.rfftfreq(len(rates), rates.step)
    asd = 3e-7 * np.exp(-(np.log(np.maximum(frequency, 1e-9) / 2e-3) ** 2))
    white = np.random.default_rng([seed, day.start]).normal(size=len(rates)) / np.sqrt(2 * rates.step)
    noise = np.fft.irfft(asd * np.fft.rfft(white), len(rates))
    return dataclasses.replace(day, range_rate=dataclasses.replace(rates, values=rates.values + noise))


@dataclasses.dataclass(frozen=True)
class Case:
    simulation: dict
    forces: Callable[[int], list[gj.forces.Force]] = lambda seed: []
    spoil: Callable[[Observations, int], Observations] = lambda day, seed: day


CASES = {
    "clean": Case({}),
    "aliasing": Case({"aliasing": True}),
    "weak": Case({"aliasing": True, "aliasing_level": 1e-12, "tide_error_level": 5e-13}),
    "other-law": Case(OTHER_LAW, forces=other_tides),
    "misstated": Case({}, spoil=with_further_noise),
    "one-satellite": Case(
        {"aliasing": True}, spoil=lambda day, seed: Observations(day.start, day.satellites[:1])
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--days", type=int, default=6)
    parser.add_argument("--degree", type=int, default=16, help="that of the static field")
    parser.add_argument("--no-plain", action="store_true", help="leave out the plain solution")
    chosen = parser.parse_args()
    enable_compilation_cache()
    size = {
        "days": chosen.days,
        "max_degree": chosen.degree,
        "reference_degree": max(chosen.degree, SIGNAL_DEGREE),
    }
    methods = {"default": {}} | ({} if chosen.no_plain else {"plain": PLAIN})
    for name in chosen.cases:
        case = CASES[name]
        for seed in chosen.seeds:
            options = SimulationOptions(**size, background="static", **case.simulation, seed=seed)
            mission = Simulation(options, forces=case.forces(seed))
            days = [case.spoil(day.observations(), seed) for day in mission]
            for method, flags in methods.items():
                settings = RecoveryOptions(max_degree=chosen.degree, **flags)
                solution = recover(days, mission.reference, (), settings, rotation=mission.rotation)
                geoid = 1e3 * mission.true_field.radius * np.linalg.norm(solution.error(mission.true_field))
                print(
                    f"{name}, seed {seed}, {method}: true over formal {solution.error_ratio(mission.true_field):.2f}, "
                    f"geoid {geoid:.3g} mm, {solution.iterations} iterations, {sum(solution.seconds.values()):.0f} s; "
                    f"errors of the models: {solution.model_errors}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
