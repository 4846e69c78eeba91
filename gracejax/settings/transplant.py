"""Settings of the accelerometer transplant."""

from typing import ClassVar, Literal

from gracejax.settings.background import BACKGROUND_HELP, Background, OrientationOptions
from gracejax.settings.base import Paths, ResultCommand, setting
from gracejax.settings.preprocess import OrbitChoice
from gracejax.settings.surface import SurfaceOptions


class TransplantSettings(ResultCommand, OrientationOptions, SurfaceOptions, OrbitChoice):
    """Make one satellite's accelerometer data from the other's."""

    command: ClassVar[str] = "transplant"
    argument: ClassVar[str] = "data"

    data: Paths = setting(
        ...,
        "Level-1B data with calibrated readings of the donor, as `calibrate accelerometer` writes them.",
        min_length=1,
    )
    donor: Literal["A", "B", "C", "D"] = setting(..., "The satellite whose accelerometer works.")
    model_correction: bool = setting(True, "Add the modeled difference between the two satellites' forces.")
    thruster_margin: float = setting(15.0, "Seconds to bridge before and after the donor's firings.", ge=0)
    background: Background = setting("iers2010", f"Sets the Earth's rotation. {BACKGROUND_HELP}")
