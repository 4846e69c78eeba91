"""Settings of the accelerometer calibration."""

import copy
from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from gracejax.settings.background import BackgroundOptions
from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting
from gracejax.settings.preprocess import OrbitChoice
from gracejax.settings.recover import RecoveryOptions
from gracejax.settings.surface import SurfaceOptions


def _as_in_recovery(name: str) -> Any:
    return copy.copy(RecoveryOptions.model_fields[name])


class CalibrationOptions(Options):
    """The options of an accelerometer calibration: its period, its parameters and their priors."""

    start: Date | None = _as_in_recovery("start")
    end: Date | None = _as_in_recovery("end")
    scale: Literal["full", "diagonal"] = _as_in_recovery("scale")
    scale_sigma: float = _as_in_recovery("scale_sigma")
    cross_scale_sigma: float = _as_in_recovery("cross_scale_sigma")
    bias_interval: float = _as_in_recovery("bias_interval")
    axes: Literal["xyz", "xy", "xz", "yz", "x", "y", "z"] = setting(
        "xyz", "The axes that work. The model stands in for the others, and for any that reads a constant."
    )
    thruster_margin: float = setting(
        15.0, "Seconds around a thruster firing that a comparison with the model leaves out.", ge=0
    )
    temperature: bool = setting(False, "Add a bias in proportion to the sensor's temperature, from AHK1B.")
    thermal_lag: float | None = setting(
        None, "Time constant (s) by which the thermal bias lags; fitted against the model if not given.", ge=0
    )
    ranging: Literal["kbr", "lri", "none"] = setting(
        "none", "Ranging that joins the positions in the fit of a pair."
    )
    iterations: int = setting(10, "Most Gauss-Newton iterations in the fit of a pair.", ge=1, le=100)
    correlation_time: float | None = setting(
        None,
        "Correlation time of the errors of kinematic positions, s; from the residuals if not given.",
        ge=0,
    )

    @model_validator(mode="after")
    def _lag_needs_temperature(self) -> Self:
        if self.thermal_lag is not None and not self.temperature:
            raise ValueError("thermal_lag belongs to the temperature term. Add --temperature.")
        return self

    def recovery(self) -> RecoveryOptions:
        """The options of an orbit fit with these parameters."""
        shared = self.model_dump(
            include=set(CalibrationOptions.model_fields) & set(RecoveryOptions.model_fields)
        )
        return RecoveryOptions(**shared, non_gravitational="accelerometer")


class CalibrateAccelerometerSettings(
    ResultCommand, BackgroundOptions, SurfaceOptions, OrbitChoice, CalibrationOptions
):
    """Estimate each day's accelerometer scale and bias, and write calibrated Level-1B files."""

    command: ClassVar[str] = "calibrate accelerometer"
    argument: ClassVar[str] = "data"

    data: Paths = setting(..., "Folders, files and daily archives of Level-1B data.", min_length=1)
    estimator: Literal["kinematic", "pair"] = setting(
        "kinematic", "kinematic fits each satellite's positions alone, and pair both orbits with any ranging."
    )

    @model_validator(mode="after")
    def _suits_the_estimator(self) -> Self:
        if self.estimator == "kinematic" and self.ranging != "none":
            raise ValueError("ranging joins the fit of a pair. Add --estimator pair.")
        if self.estimator == "pair" and self.axes != "xyz":
            raise ValueError("The fit of a pair needs all axes. Leave out --estimator or --axes.")
        return self
