"""Settings of the simulator."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from gracejax.settings.background import BACKGROUND_HELP, Background, BackgroundOptions
from gracejax.settings.base import Date, Options, ResultCommand, setting
from gracejax.settings.formation import FORMATION_HELP, REPEAT_HELP, SWING_HELP, Formation
from gracejax.settings.surface import SurfaceOptions


class SimulationOptions(Options):
    """The options of a simulated mission: its period, its true field, its orbits and its instruments."""

    days: int = setting(7, "Number of days.", ge=1, le=400)
    start: Date = setting("2020-01-01", "First day.")
    max_degree: int = setting(40, "Degree at which the water and ice signal stops.", ge=2, le=240)
    reference_degree: int = setting(90, "Degree at which the reference field is cut.", ge=2, le=180)
    seed: int = setting(0, "Seed of the signal, the calibration errors and the noise.", ge=0, lt=2**32)
    noise: Literal["grace", "grace-fo", "nggm", "none"] = setting(
        "grace-fo",
        "Instruments: grace is A and B; grace-fo is C and D, with laser ranging; nggm is C and D with a better laser "
        "and accelerometers, at illustrative levels; none is C and D, perfect.",
    )
    ranging: Literal["kbr", "lri"] | None = setting(
        None,
        "The ranging instrument that the field is to be recovered from, and whose noise other settings replace; "
        "lri for nggm and else kbr if not given.",
    )
    ranging_noise: float | None = setting(
        None, "Level of that instrument's spectrum in place of its own, m/sqrt(Hz).", gt=0
    )
    accelerometer_noise: float | None = setting(
        None, "Noise floor of the accelerometers' sensitive axes in place of their own, m/s^2/sqrt(Hz).", gt=0
    )
    drag_compensation: float = setting(
        0.0, "Share of the surface forces along the direction of flight that a thruster cancels.", ge=0, le=1
    )
    background: Background = setting("iers2010", BACKGROUND_HELP)
    altitude: float = setting(
        462.4, "Mean altitude, km. The default covers the Earth well in 7 and in 29 days.", ge=300, le=2000
    )
    separation: float = setting(220.0, "Distance between the satellites, km.", ge=1, le=2000)
    inclination: float = setting(89.0, "Inclination, degrees.", ge=0, le=180)
    formation: Formation = setting("inline", FORMATION_HELP)
    swing: float | None = setting(None, SWING_HELP, ge=0, le=10)
    repeat: tuple[int, int] | None = setting(None, REPEAT_HELP)

    aliasing: bool = setting(
        False,
        "Add short-period gravity and errors of the tide model, which recover does not know. The true field is "
        "then the mean of the period.",
    )
    aliasing_degree: int = setting(20, "Degree at which both stop; keep it within max_degree.", ge=2, le=120)
    aliasing_level: float = setting(
        2e-11, "The short-period coefficients of degree n have the sigma level / n^slope.", ge=0
    )
    aliasing_slope: float = setting(1.2, "The slope in that law.")
    aliasing_time: float = setting(
        43200.0,
        "Seconds after which the short-period signal's correlation has fallen to 1/e.",
        ge=3600,
        le=1e7,
    )
    aliasing_correlation: Literal["exponential", "gaussian"] = setting(
        "exponential",
        "How that correlation falls: exponential is a Gauss-Markov process, and gaussian is smooth.",
    )
    tide_error_level: float = setting(
        1e-11,
        "The errors of M2 at degree n have the sigma level / n^1.2; S2, K1 and O1 have about half.",
        ge=0,
    )

    @model_validator(mode="after")
    def _aliasing_is_on(self) -> Self:
        for name, field in type(self).model_fields.items():
            if (
                name.startswith(("aliasing_", "tide_error_"))
                and getattr(self, name) != field.default
                and not self.aliasing
            ):
                raise ValueError(f"{name} needs --aliasing. Add that, or leave out {name}.")
        return self

    @model_validator(mode="after")
    def _has_that_ranging(self) -> Self:
        if (self.noise, self.ranging) == ("grace", "lri"):
            raise ValueError("GRACE has no laser. Choose --ranging kbr, or --noise grace-fo or nggm.")
        return self


class SimulateSettings(ResultCommand, SurfaceOptions, SimulationOptions, BackgroundOptions):
    """Simulate Level-1B or Level-1A data over a synthetic water and ice signal."""

    command: ClassVar[str] = "simulate"

    level: Literal["1b", "1a"] = setting(
        "1b",
        "1a gives raw K-band, accelerometer, star camera and GPS data for `level1b`: 0.35 GB a day in HDF5.",
    )
    format: Literal["hdf5", "l1b"] = setting("hdf5", "One HDF5 file a day, or RL04 ASCII under JPL's names.")
    ranging_spectrum: Path | None = setting(
        None,
        "Noise of the ranging in place of its own: a CSV file of frequency (Hz) and asd (m/sqrt(Hz)), or the "
        "result.h5 of `design budget`.",
    )
    accelerometer_spectrum: Path | None = setting(
        None,
        "Noise of the accelerometers in place of their own: a CSV file of frequency (Hz) and either asd or x, y and z "
        "(m/s^2/sqrt(Hz)), or the result.h5 of `design budget`.",
    )

    @model_validator(mode="after")
    def _instruments_suit(self) -> Self:
        for instrument in ("ranging", "accelerometer"):
            given = [
                name for name in (f"{instrument}_noise", f"{instrument}_spectrum") if getattr(self, name)
            ]
            if len(given) > 1:
                raise ValueError(f"{given[0]} and {given[1]} both set the same noise. Leave one out.")
            if given and self.level == "1a":
                raise ValueError(
                    f"Level 1A has the noise of its raw instruments. Leave out {given[0]}, or --level."
                )
        if self.level == "1a" and (self.noise == "nggm" or self.ranging == "lri"):
            raise ValueError(
                "Level 1A has no laser ranging, which nggm and --ranging lri need. Use --level 1b."
            )
        return self
