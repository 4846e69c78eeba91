"""Settings of pre-processing."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from gracejax.settings.background import Background, OrientationOptions
from gracejax.settings.base import Options, Paths, ResultCommand, setting
from gracejax.settings.surface import SurfaceOptions

ROTATION_HELP = "Earth rotation of the orbits: iers2010, or static for data simulated with that background."
FORMAT_HELP = "RL04 ASCII under JPL's names, or one HDF5 file a day."


class OrbitChoice(Options):
    """Which of several orbits count. The rule is that of `recover`."""

    orbits: Literal["auto", "kinematic", "reduced-dynamic", "jpl"] = setting(
        "auto", "Orbits to use, as in `recover`. auto prefers kinematic ones."
    )


class PreprocessingOptions(Options):
    """The options of `preprocess_day`: whether to screen, and how to fuse the attitude."""

    screening: bool = setting(True, "Remove the epochs that break a screening rule.")
    fusion: Literal["least-squares", "complementary", "none"] = setting(
        "least-squares", "How star camera and angular accelerations are combined."
    )
    crossover: float = setting(
        0.03, "Frequency below which the complementary filter follows the star camera, Hz.", gt=0, le=0.1
    )


class SpacecraftOptions(Options):
    """What is known of the satellites besides their daily files."""

    phase_centers: tuple[float, float, float, float, float, float] | None = setting(
        None, "K-band phase centers in the SRF, m: AX AY AZ BX BY BZ. From VKB1B or --events if not given."
    )
    events: Path | None = setting(None, "JPL's sequence of events, TN-01_SOE.txt.")
    maneuver_results: Paths = setting(
        [],
        "Results of `calibrate phase-center`, `center-of-mass` or `alignment` to correct the data by; repeatable.",
    )

    @model_validator(mode="after")
    def _near_the_horns(self) -> Self:
        centers = self.phase_centers
        if centers and not all(
            0 < x < 10 and max(abs(y), abs(z)) < x for x, y, z in (centers[:3], centers[3:])
        ):
            raise ValueError(
                f"phase_centers {centers} do not lie ahead on the x axis. Give metres in each satellite's SRF, "
                "such as 1.445 0 0.002 1.444 0 0.003."
            )
        return self


class PreprocessingStage(PreprocessingOptions, SpacecraftOptions):
    """The settings that `preprocess` and `recover` share."""

    modeled_accelerations: Paths = setting(
        [],
        "Surface forces in the SRF, laid out and named as ACC1B, to screen the accelerometers with. "
        "The surface model's are computed if not given.",
    )


class PreprocessSettings(ResultCommand, OrientationOptions, SurfaceOptions, OrbitChoice, PreprocessingStage):
    """Resample and screen Level-1B data, fuse the attitude and recompute the antenna correction."""

    command: ClassVar[str] = "preprocess"
    argument: ClassVar[str] = "data"

    data: Paths = setting(..., "Folders, files and daily archives of Level-1B data.", min_length=1)
    background: Background = setting("iers2010", ROTATION_HELP)
    format: Literal["l1b", "hdf5"] = setting("l1b", FORMAT_HELP)
