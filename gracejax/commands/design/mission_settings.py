"""From the settings of a design command, in km, degrees and days, to a mission in SI units."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

from gracejax.data.constants import DAY, JULIAN_YEAR
from gracejax.design import DragBudget, Mission
from gracejax.design.member import WhiteRangeRate
from gracejax.dynamics.pair import Pair, pair_of
from gracejax.errors import InputError
from gracejax.forces import ShortPeriodProcess, TideErrors
from gracejax.settings import SimulationOptions
from gracejax.settings.design import MissionOptions
from gracejax.simulation.instruments import Instruments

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


def mission_of(settings: MissionOptions) -> Mission:
    """The mission that the settings describe. Flags that `simulate` has too give the same instruments and aliasing."""
    pairs = [pair_of(settings), *(Pair(1e3 * h, math.radians(i), 1e3 * d) for h, i, d in settings.add_pair)]
    floor, white = settings.accelerometer_noise, settings.range_rate_noise
    shared = settings.model_dump(include={"noise", "ranging", "ranging_noise"})
    instruments = Instruments.from_options(SimulationOptions(accelerometer_noise=floor or None, **shared))
    process = ShortPeriodProcess(
        settings.aliasing_level,
        settings.aliasing_slope,
        settings.aliasing_degree,
        settings.aliasing_time,
        settings.aliasing_correlation,
    )
    tides = TideErrors(settings.tide_error_level, max_degree=settings.aliasing_degree)
    drag = DragBudget(
        settings.area_to_mass,
        settings.solar_flux,
        settings.drag_compensation,
        dataclasses.replace(DragBudget().scale_noise, level=settings.drag_scale_noise),
        settings.delta_v,
        settings.lifetime * JULIAN_YEAR,
    )
    return Mission(
        tuple(pairs),
        settings.days * DAY,
        WhiteRangeRate(white) if white else instruments.ranging_instrument,
        None if floor == 0 or (white and floor is None) else instruments.accelerometer,
        settings.position_sigma,
        (process, tides) if settings.aliasing else (),
        drag if settings.drag else None,
        settings.plain,
        0.0 if white else float(instruments.antenna_noise),
    )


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
    """The parameters that the rows of `--vary` name."""
    found = [Varied(row[0]) for row in rows]
    if len({parameter.name for parameter in found}) < len(found):
        raise InputError("--vary names a parameter twice. Give each once.")
    for parameter, (word, first, last, *_) in zip(found, rows, strict=True):
        if parameter.is_noise and min(first, last) <= 0:
            raise InputError(f"--vary {word} reaches {min(first, last)}. Give positive noise levels.")
    return found
