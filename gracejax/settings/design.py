"""Settings of the mission-design commands."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from gracejax.settings.base import Options, ResultCommand, setting
from gracejax.settings.formation import FORMATION_HELP, REPEAT_HELP, SWING_HELP, Formation
from gracejax.settings.simulate import SimulationOptions

Method = Literal[
    "auto",
    "numerical",
    "hill",
    "semi-analytic",
    "range-acceleration",
    "semi-analytic-earth-fixed",
    "semi-analytic-along-only",
]
Level = Annotated[float, Field(ge=0)]
_NAMES = (
    "NAME is altitude, inclination, separation or swing (with _2 for the second pair), days, ranging-noise or "
    "accelerometer-noise, and its values have the unit of that flag"
)
# The settings that mean something only if a switch is on.
_SWITCHED = {
    "aliasing": (
        "aliasing_degree",
        "aliasing_level",
        "aliasing_slope",
        "aliasing_time",
        "aliasing_correlation",
        "tide_error_level",
        "plain",
    ),
    "drag": ("area_to_mass", "solar_flux", "drag_compensation", "drag_scale_noise", "delta_v", "lifetime"),
}


def _as_in_simulate(name: str) -> Any:
    return SimulationOptions.model_fields[name]


class FurtherPair(NamedTuple):
    """An inline pair of `--add-pair`, in km and degrees."""

    altitude: float
    inclination: float
    separation: float


class Axis(NamedTuple):
    """A parameter of a sweep, and the values that it takes."""

    name: str
    first: float
    last: float
    size: Annotated[int, Field(ge=1, le=1_000_000)]


class Bounds(NamedTuple):
    """A parameter to optimize, and the values between which it stays."""

    name: str
    lower: float
    upper: float


# A flag gives such a row as one word; a configuration may give it as a list.
_ROW = BeforeValidator(lambda row: re.split(r"[=:,\s]+", row.strip()) if isinstance(row, str) else row)


class PairOptions(Options):
    """The orbit and the formation of one pair."""

    altitude: float = setting(462.4, "Mean altitude, km.", ge=150, le=2000)
    inclination: float = setting(89.0, "Inclination, degrees.", ge=0, le=180)
    repeat: tuple[int, int] | None = setting(None, REPEAT_HELP)
    separation: float = setting(
        220.0, "Mean distance along track, km; the greatest distance for cartwheel and lisa.", ge=0, le=2000
    )
    formation: Formation = setting("inline", FORMATION_HELP)
    swing: float | None = setting(None, SWING_HELP, ge=0, le=10)


class MissionOptions(PairOptions):
    """A whole mission: its pairs, its instruments, what disturbs it, and what its errors are measured by."""

    add_pair: list[Annotated[FurtherPair, _ROW]] = setting(
        [], "A further inline pair, as in 400,70,220: altitude, inclination and separation. Repeatable."
    )
    days: float = setting(30.0, "Days of data in one solution.", gt=0, le=36525)
    max_degree: int = setting(60, "Highest degree of the field.", ge=2, le=240)
    method: Method = setting(
        "auto",
        "How to compute the errors. numerical has the equations of recover. hill (any formation) and semi-analytic "
        "(inline pairs) are fast, and leave out positions and calibration. auto takes a fast one, or numerical with "
        "--aliasing. The others are approximations from the literature.",
    )
    noise: Literal["grace", "grace-fo", "nggm"] = setting(
        "grace-fo",
        "The mission whose instruments to take, as in simulate. The levels of nggm are illustrative.",
    )
    range_rate_noise: float | None = setting(
        None, "White noise of the range rate, m/s/sqrt(Hz), in place of the instruments' spectra.", gt=0
    )
    ranging: Literal["kbr", "lri"] | None = setting(
        None, "K-band or laser ranging; lri for nggm and else kbr if not given."
    )
    ranging_noise: float | None = _as_in_simulate("ranging_noise")
    accelerometer_noise: float | None = setting(
        None,
        "Noise floor of the accelerometers' sensitive axes in place of their own, m/s^2/sqrt(Hz). 0 makes them "
        "perfect, which is the default with --range-rate-noise.",
        ge=0,
    )
    position_sigma: float = setting(
        0.02, "Error of each coordinate of the GPS positions, m. Only the numerical method uses them.", gt=0
    )

    aliasing: bool = setting(
        False,
        "Add the errors that short-period gravity and errors of the tide model cause, as simulate draws them.",
    )
    aliasing_degree: int = _as_in_simulate("aliasing_degree")
    aliasing_level: float = _as_in_simulate("aliasing_level")
    aliasing_slope: float = _as_in_simulate("aliasing_slope")
    aliasing_time: float = _as_in_simulate("aliasing_time")
    aliasing_correlation: Literal["exponential", "gaussian"] = _as_in_simulate("aliasing_correlation")
    tide_error_level: float = _as_in_simulate("tide_error_level")
    plain: bool = setting(
        False,
        "Predict the plain solution, which estimates no errors of the models, and not the default one of recover.",
    )

    drag: bool = setting(
        False,
        "Let drag add to the accelerometers' noise, and rule out orbits that do not last for --lifetime.",
    )
    area_to_mass: float = setting(0.0055, "Drag coefficient times frontal area over mass, m^2/kg.", gt=0)
    solar_flux: float = setting(
        120.0, "Mean F10.7 over the mission, which sets the air's density.", ge=50, le=400
    )
    drag_compensation: float = setting(
        0.0, "Share of the drag that a thruster cancels before the accelerometer feels it.", ge=0, le=1
    )
    drag_scale_noise: float = setting(
        1e-5,
        "Instability of the accelerometers' scale above 1 mHz, 1/sqrt(Hz). It multiplies the drag.",
        ge=0,
    )
    delta_v: float = setting(0.0, "Fuel for holding the orbit against drag, m/s.", ge=0)
    lifetime: float = setting(
        5.0, "Years that each orbit must last, on its fuel and then decaying.", ge=0, le=1000
    )

    smoothing: float = setting(0.0, "Radius of the Gaussian filter for the water height, km.", ge=0, le=5000)
    basins: Path | None = setting(
        None, "GeoJSON outlines of basins; each gets the error of its mean water height."
    )

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if self.range_rate_noise and self.ranging_noise:
            raise ValueError(
                "range_rate_noise and ranging_noise both set the noise of the ranging. Give one."
            )
        changed = {
            name
            for name, field in MissionOptions.model_fields.items()
            if getattr(self, name) != field.default
        }
        for switch, names in _SWITCHED.items():
            if switch not in changed and (idle := changed.intersection(names)):
                raise ValueError(f"{min(idle)} needs --{switch}. Add that, or leave out {min(idle)}.")
        if "position_sigma" in changed and self.method != "numerical" and not self.aliasing:
            raise ValueError(
                "position_sigma needs --method numerical. Add that, or leave out position_sigma."
            )
        return self


class SearchOptions(MissionOptions):
    """A mission, and the cost by which its variants are ranked."""

    cost: Literal["water-height", "geoid", "basin"] = setting(
        "water-height",
        "What to minimize: the global RMS error of the water height or of the geoid, or the RMS error of the --basins.",
    )

    @model_validator(mode="after")
    def _has_basins(self) -> Self:
        if self.cost == "basin" and self.basins is None:
            raise ValueError("The cost basin needs outlines. Add --basins with a GeoJSON file.")
        return self


class QuickLookSettings(ResultCommand, MissionOptions):
    """Predict the errors of a mission design, without a simulation."""

    command: ClassVar[str] = "design quick-look"


class SweepSettings(ResultCommand, SearchOptions):
    """Predict the errors of every design on a grid, and report the best."""

    command: ClassVar[str] = "design sweep"

    vary: list[Annotated[Axis, _ROW]] = setting(
        [],
        f"An axis of the grid, as NAME=FIRST:LAST:COUNT. {_NAMES}. Noise levels go in equal ratios. Repeatable.",
    )
    formations: list[Formation] = setting([], "A formation to compare. Repeatable.")


class OptimizeSettings(ResultCommand, SearchOptions):
    """Find the best design within bounds by its gradient, and end on a repeat orbit."""

    command: ClassVar[str] = "design optimize"

    vary: list[Annotated[Bounds, _ROW]] = setting(
        [], f"A parameter to optimize, as NAME=LOWER:UPPER. {_NAMES}. Repeatable."
    )
    steps: int = setting(40, "Steps of each descent.", ge=1, le=10000)
    starts: int = setting(4, "Descents, which start from points spread between the bounds.", ge=1, le=1000)


def _spectrum(level: float, corner: float, meaning: str) -> tuple[float, float]:
    return setting(
        (level, corner), f"{meaning}: its level, and the frequency (Hz) below which it rises as 1/f."
    )


class BudgetSettings(ResultCommand, PairOptions):
    """Noise budgets of laser ranging and of the accelerometer. The defaults are illustrative."""

    command: ClassVar[str] = "design budget"

    frequency_noise: tuple[Level, Level] = _spectrum(
        30.0, 0.01, "Noise of the laser's frequency, Hz/sqrt(Hz)"
    )
    timing_noise: tuple[Level, Level] = _spectrum(
        1e-10, 0.01, "Timing noise of the phase samples, s/sqrt(Hz)"
    )
    readout_noise: tuple[Level, Level] = _spectrum(
        1e-3, 0.003, "Noise of the detector and the phasemeter, rad/sqrt(Hz)"
    )
    shot_noise: tuple[Level, Level] = _spectrum(1e-5, 0.0, "Shot noise at 100 km, rad/sqrt(Hz)")
    pointing_noise: tuple[Level, Level] = _spectrum(
        2e-6, 0.01, "Pointing noise of each satellite, rad/sqrt(Hz)"
    )
    wavelength: float = setting(1064e-9, "Wavelength of the laser, m.", gt=0)
    lever_arm: float = setting(
        1e-4, "Distance from the center of mass to the laser's reference point, across the beam, m."
    )
    wavefront_error: float = setting(
        2e-5, "Error of the range for each radian of pointing, from the wavefront's shape, m."
    )

    sensor_noise: tuple[Level, Level] = _spectrum(
        1.5e-12, 1e-3, "Noise of the accelerometer itself, m/s^2/sqrt(Hz)"
    )
    sensor_bandwidth: float = setting(
        0.1, "Frequency above which the accelerometer's own noise rises as f^2, Hz.", gt=0
    )
    sensor_range: float = setting(
        1e-6, "The greatest acceleration that the accelerometer can measure, m/s^2.", gt=0
    )
    scale_noise: tuple[Level, Level] = _spectrum(
        1e-6, 1e-3, "Noise of the accelerometer's scale factors, 1/sqrt(Hz)"
    )
    angular_velocity_noise: tuple[Level, Level] = _spectrum(
        1e-6, 0.0, "Noise of the angular velocity, rad/s/sqrt(Hz)"
    )
    angular_acceleration_noise: tuple[Level, Level] = _spectrum(
        1e-8, 0.0, "Noise of the angular acceleration, rad/s^2/sqrt(Hz)"
    )
    offset_noise: tuple[Level, Level] = _spectrum(
        1e-7, 1e-3, "Jitter of the test mass against the center of mass, m/sqrt(Hz)"
    )
    offset: tuple[float, float, float] = setting(
        (1e-4, 1e-4, 1e-4),
        "Mean offset of the test mass from the center of mass, in the science reference frame, m.",
    )
    surface_force: tuple[float, float, float] = setting(
        (-1e-7, 0.0, 0.0), "Uncompensated acceleration along track, across track and up, m/s^2."
    )
    bias: tuple[float, float, float] = setting((1e-7, 1e-7, 1e-7), "The accelerometer's bias, m/s^2.")
    cross_coupling: float = setting(1e-4, "The share of each accelerometer axis that the other two read.")
