"""From the settings of a design command, in km, degrees and days, to a mission and back."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from gracejax.data.constants import DAY
from gracejax.design import FormalErrors, Mission, WhiteRangeRate
from gracejax.dynamics.pair import Pair, pair_of
from gracejax.errors import InputError
from gracejax.report.design_report import MissionView
from gracejax.sensors import Accelerometer, KBand, Laser
from gracejax.settings.design import MissionOptions

# For each name: its unit in SI, and the unit's label.
_UNITS = {
    "altitude": (1e3, "km"),
    "inclination": (math.pi / 180, "degrees"),
    "separation": (1e3, "km"),
    "swing": (1.0, "share of the separation"),
    "days": (float(DAY), "days"),
    "ranging_noise": (1.0, "level"),
    "accelerometer_noise": (1.0, "m/s²/√Hz"),
}
_LATITUDE, _LONGITUDE = np.radians(np.arange(-90.0, 90.1, 0.5)), np.radians(np.arange(-90.0, 90.1, 0.5))
_TRACK_STEP, _TRACK_DAYS = 40.0, 31


def mission_of(settings: MissionOptions) -> Mission:
    pairs = [pair_of(settings), *(Pair(1e3 * h, math.radians(i), 1e3 * d) for h, i, d in settings.add_pair)]
    ranging: Any = Laser() if settings.ranging == "lri" else KBand()
    if settings.range_rate_noise:
        ranging = WhiteRangeRate(settings.range_rate_noise)
    elif settings.ranging_noise:
        ranging = type(ranging)(settings.ranging_noise)
    floor = settings.accelerometer_noise
    if floor is None:
        floor = 0.0 if settings.range_rate_noise else 1e-10
    accelerometer = Accelerometer(level=floor * np.array([1.0, 10.0, 1.0])) if floor else None
    return Mission(tuple(pairs), settings.days * DAY, ranging, accelerometer)


class Varied:
    """A parameter of `--vary`: its name there, its name in a mission, and its unit."""

    def __init__(self, word: str) -> None:
        self.name = word.replace("-", "_").replace("range_rate_noise", "ranging_noise").removesuffix("_1")
        if (kind := re.sub(r"_\d+$", "", self.name)) not in _UNITS:
            raise InputError(f"--vary does not know {word!r}. Use one of {', '.join(_UNITS)}.")
        self.key = "duration" if self.name == "days" else self.name
        self.factor, self.unit = _UNITS[kind]
        self.is_noise = kind.endswith("noise")


def varied(rows: Sequence[tuple[Any, ...]]) -> list[Varied]:
    found = [Varied(row[0]) for row in rows]
    if len({parameter.name for parameter in found}) < len(found):
        raise InputError("--vary names a parameter twice. Give each once.")
    for parameter, (word, first, last, *_) in zip(found, rows, strict=True):
        if parameter.is_noise and min(first, last) <= 0:
            raise InputError(f"--vary {word} reaches {min(first, last)}. Give positive noise levels.")
    return found


def cost_of(name: str, settings: MissionOptions) -> Callable[[FormalErrors], jax.Array]:
    half_width = 1e3 * settings.smoothing
    return lambda errors: (
        errors.cumulative_geoid_error if name == "geoid" else errors.water_height_error(half_width)
    )


@eqx.filter_jit
def _figures(errors: FormalErrors, half_width: float) -> dict[str, jax.Array]:
    return {
        "sigma": errors.sigma,
        "geoid_error": errors.geoid_error,
        "cumulative_geoid_error": errors.cumulative_geoid_error,
        "water_height_error": errors.water_height_error(half_width),
        "geoid_error_by_latitude": errors.geoid_error_by_latitude(_LATITUDE),
    }


def mission_results(
    mission: Mission, errors: FormalErrors, settings: MissionOptions
) -> tuple[dict[str, Any], dict[str, Any], Callable[[], MissionView]]:
    """The summary and the arrays of one design, and a function that gives what its report shows."""
    figures = jax.device_get(_figures(errors, 1e3 * settings.smoothing))
    pairs = [
        {
            "formation": pair.formation,
            "altitude": float(pair.altitude) / 1e3,
            "inclination": math.degrees(pair.inclination),
            "separation": float(pair.separation) / 1e3,
        }
        for pair in mission.pairs
    ]
    summary = {"max_degree": errors.max_degree, "days": float(mission.duration) / DAY, "pairs": pairs} | {
        name: figures[name] for name in ("geoid_error", "cumulative_geoid_error", "water_height_error")
    }

    def view() -> MissionView:
        time = np.arange(0, min(float(mission.duration), _TRACK_DAYS * DAY), _TRACK_STEP)
        covariance = {
            origin: np.asarray(errors.geoid_covariance(np.radians(origin), _LATITUDE, _LONGITUDE))
            for origin in (0, 45)
        }
        tracks = [np.asarray(jax.jit(Pair.ground_track)(pair, time)) for pair in mission.pairs]
        return MissionView(summary | figures, settings.smoothing, _LATITUDE, _LONGITUDE, covariance, tracks)

    return summary, figures | {"latitude": np.degrees(_LATITUDE)}, view
