"""Settings of the calibrations by maneuvers, and of their planner."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting

Offset = Annotated[float, Field(ge=-0.02, le=0.02)]
Angle = Annotated[float, Field(ge=-0.05, le=0.05)]
Length = Annotated[float, Field(ge=0.1, le=10)]
Across = Annotated[float, Field(ge=-0.1, le=0.1)]
Law = Literal["roll", "pitch", "yaw", "balanced", "strongest"]
_TIME_SHIFT = "Seconds to add to the accelerometer's time tags."


class InertiaOptions(Options):
    inertia: tuple[float, float, float, float, float, float] = setting(
        (80, 420, 470, -3, -3, -0.3),
        "Elements xx, yy, zz, xy, xz and yz of the inertia tensor (kg m^2); the default is GRACE's.",
    )

    @model_validator(mode="after")
    def _positive(self) -> Self:
        a, b, c, d, e, f = self.inertia
        if min(a, a * b - d * d, a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)) <= 0:
            raise ValueError(
                "inertia is not positive definite. Give xx, yy, zz, xy, xz and yz, in that order."
            )
        return self


class RodOptions(InertiaOptions):
    field: Literal["model", "magnetometer"] = setting(
        "model",
        "Source of the magnetic field: the model IGRF, or the magnetometer, which the rods disturb in flight.",
    )
    dipole_per_current: float = setting(
        0.25, "A rod's dipole for its current in MAG1B (A m^2/mA).", gt=0, le=100
    )


class ManeuverCommand(ResultCommand):
    """Level-1 files with time windows, or a simulation."""

    argument: ClassVar[str] = "data"
    simulation_only: ClassVar[tuple[str, ...]]
    files_only: ClassVar[tuple[str, ...]]

    data: Paths = setting([], "Folders, files and daily archives of Level-1 data.")
    window: list[tuple[Date, Date]] = setting(
        [], "Start and end of a maneuver, as dates or GPS seconds; repeatable."
    )
    events: Path | None = setting(None, "JPL's sequence of events, for the windows unless they are given.")
    simulate: bool = setting(False, "Simulate the maneuvers instead of reading them.")
    seed: int = setting(0, "Seed of the simulated errors.", ge=0, lt=2**32)
    write_files: bool = setting(
        False, "Write the simulation as Level-1 files, with a calibrate.toml for them."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.simulate == bool(self.data):
            raise ValueError("Give either Level-1 data or --simulate.")
        if self.data and not self.window and self.events is None:
            raise ValueError("The maneuvers' times are not known. Give --window START END, or --events FILE.")
        foreign = (
            ("window", "events", *self.files_only)
            if self.simulate
            else ("seed", "write_files", *self.simulation_only)
        )
        for name in foreign:
            if getattr(self, name) != type(self).model_fields[name].default:
                use = "Level-1 data" if self.simulate else "--simulate"
                raise ValueError(f"{name} has an effect only with {use}. Leave it out.")
        return self


class CalibrateCenterOfMassSettings(RodOptions, ManeuverCommand):
    """Find the proof mass's offset from the center of mass from magnetorquer maneuvers, and recommend a trim."""

    command: ClassVar[str] = "calibrate center-of-mass"
    simulation_only = ("offset", "maneuver", "duration", "amplitude", "waveform", "errors")
    files_only = ("satellite", "time_shift", "inertia")

    algorithm: Literal["ascrest", "ascfest", "assest"] = setting(
        "ascrest",
        "ascrest and ascfest fit the attitude with the offset, as a small turn or as a quaternion. assest finds "
        "it first.",
    )
    motion: Literal["rde", "fde", "direct"] = setting(
        "rde",
        "Source of the angular motion for assest: the dynamics fitted as a small turn (rde) or as a quaternion "
        "(fde), or the angular channels (direct).",
    )
    estimate_inertia: bool = setting(
        False, "Estimate the inertia from the angular channels and the cameras, starting from --inertia."
    )
    estimate_time_offset: bool = setting(
        False, "Estimate the accelerometer's time offset against the rods, of up to half a period."
    )
    period: float = setting(12.0, "Period of the rods' waveform (s).", ge=2, le=300)
    requirement: float = setting(
        1e-4, "Offset that is allowed (m). An axis is determined if three sigmas stay within it.", gt=0
    )
    satellite: Literal["A", "B", "C", "D"] | None = setting(
        None, "The satellite to calibrate, if the data hold two."
    )
    time_shift: float = setting(0.0, _TIME_SHIFT, ge=-60, le=60)
    offset: tuple[Offset, Offset, Offset] = setting(
        (2e-4, 2e-4, -2e-4), "Simulated offset from the center of mass to the proof mass (m)."
    )
    maneuver: list[tuple[Law, Literal["equator", "pole"]]] = setting(
        [],
        "Law and place of a simulated maneuver; repeatable. If not given: roll and pitch at the pole, yaw and "
        "pitch at the equator.",
        max_length=14,
    )
    duration: int = setting(180, "Length of each simulated maneuver (s).", ge=30, le=600)
    amplitude: float = setting(30.0, "Simulated dipole of the strongest rod (A m^2).", gt=0, le=30)
    waveform: Literal["square", "sine"] = setting("square", "Waveform of the simulated dipole.")
    errors: Literal["all", "accelerometer-noise", "none"] = setting("all", "The simulated error sources.")

    @model_validator(mode="after")
    def _motion_needs_assest(self) -> Self:
        if self.motion != "rde" and self.algorithm != "assest":
            raise ValueError("motion belongs to the separate estimator. Add --algorithm assest.")
        return self


class CalibratePhaseCenterSettings(RodOptions, ManeuverCommand):
    """Find both K-band antennas' phase centers from periodic or linear-drift maneuvers."""

    command: ClassVar[str] = "calibrate phase-center"
    simulation_only = ("phase_centers", "mirrors", "errors")
    files_only = ("inertia",)

    maneuver: Literal["periodic", "drift"] = setting("periodic", "The kind of maneuver.")
    algorithm: Literal["kssest", "kscfest"] | None = setting(
        None,
        "For drifts: kssest, the default, fits the attitudes before the phase centers, and kscfest with them.",
    )
    length: tuple[Length, Length] | None = setting(
        None, "The x of both phase centers (m); from VKB1B or the events if not given."
    )
    estimate_multipath: bool = setting(
        False, "Estimate each antenna's multipath. That needs mirror maneuvers."
    )
    estimate_time_offset: bool = setting(
        False,
        "Estimate the time offset of each satellite's cameras against the ranging, in periodic maneuvers.",
    )
    alignment: Path | None = setting(
        None,
        "result.h5 of `calibrate alignment`, to give the phase centers in the accelerometers' axes as well.",
    )
    phase_centers: tuple[Length, Across, Across, Length, Across, Across] = setting(
        (1.4, 0.01, -0.01, 1.4, 0.01, 0.01),
        "Simulated x, y and z of the first phase center, and then of the second (m).",
    )
    mirrors: bool = setting(True, "Simulate the mirror images of the four maneuvers too.")
    errors: Literal["standard", "all", "multipath", "ranging-noise", "none"] = setting(
        "standard", "The simulated error sources. standard is all of them, except for multipath in a drift."
    )

    @model_validator(mode="after")
    def _algorithm_needs_drift(self) -> Self:
        if self.algorithm is not None and self.maneuver != "drift":
            raise ValueError(f"{self.algorithm} is for linear drifts. Add --maneuver drift.")
        if self.alignment is not None and self.maneuver != "periodic":
            raise ValueError(
                "alignment needs a solution for each camera, which periodic maneuvers give. Leave it out."
            )
        return self


class CalibrateAlignmentSettings(ManeuverCommand):
    """Align the star cameras with each other and with the accelerometer, from periodic K-band maneuvers."""

    command: ClassVar[str] = "calibrate alignment"
    simulation_only = ("misalignments", "errors")
    files_only = ("time_shift",)

    requirement: float = setting(
        2e-3, "An angle with a larger sigma (rad) is undetermined, and is not applied.", gt=0
    )
    time_shift: float = setting(0.0, _TIME_SHIFT, ge=-60, le=60)
    misalignments: tuple[Angle, Angle, Angle, Angle, Angle, Angle] = setting(
        (-2e-4, 2e-4, -1.5e-4, -1e-4, 1e-4, 2.3e-4),
        "Simulated turns of heads 1 and 2 about their own axes (rad).",
    )
    errors: Literal["all", "camera-noise", "none"] = setting("all", "The simulated noise.")


class CalibratePlanSettings(InertiaOptions, ResultCommand):
    """Map the error of a center-of-mass maneuver by its place, and tune its period and amplitude."""

    command: ClassVar[str] = "calibrate plan"

    date: Date = setting("2002-04-03", "Date of the geomagnetic field.")
    duration: int = setting(180, "Length of each maneuver (s).", ge=30, le=600)
    grid_step: float = setting(15.0, "Spacing of the map (degrees).", ge=2, le=90)
    longitude: float = setting(
        0.0, "Longitude at which the standard four maneuvers are tuned (degrees east).", ge=-360, le=360
    )
    max_dipole: float = setting(30.0, "Largest dipole that the rods can give (A m^2).", gt=0, le=1000)
    max_rate: float = setting(
        0.1, "The cameras' limit on the rate of turn, the orbit's included (deg/s).", gt=0
    )
