"""Settings of the weighted product, the force separation and the density."""

from typing import ClassVar, Literal

from gracejax.settings.background import BackgroundOptions
from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting
from gracejax.settings.preprocess import OrbitChoice
from gracejax.settings.surface import SurfaceOptions


class WeightingOptions(Options):
    """The options of `weight_readings`: the Gaussian filter, and the blocks of samples that share a weight."""

    cutoff: float = setting(0.035, "Half-power frequency of the Gaussian low-pass, Hz.", ge=0.005, le=0.25)
    block: int = setting(10, "Number of samples in a block, which share one variance.", ge=3, le=100)
    variance_floor: float = setting(0.25, "Least variance of a block, as a share of the median.", gt=0, le=1)


class SeparationOptions(Options):
    """The options of `separate_forces`: the harmonics of each force, and their priors."""

    drag_harmonics: int = setting(
        2, "Highest multiple of the orbital frequency that is free in drag.", ge=0, le=60
    )
    solar_harmonics: int = setting(
        1, "Highest multiple of the orbital frequency in solar pressure, if there are no priors.", ge=0, le=20
    )
    noon_sigma: float = setting(1e-9, "How nearly solar pressure along x vanishes at noon, m/s^2.", gt=0)
    thermal_lag: float = setting(
        600.0, "Seconds by which thermal pressure along y and z lags the sunlight; 0 for none.", ge=0
    )
    shape_error: float = setting(
        0.5,
        "Prior sigma of the solar terms that a sphere lacks, as a share of the penumbra step; 0 for no priors.",
        ge=0,
    )
    revolutions: float = setting(4.0, "Number of revolutions that are fitted together.", ge=1)


class DensityOptions(Options):
    """The options of a density: its resolution if it comes from an orbit, and the errors in its total sigma."""

    density_interval: float = setting(
        900.0, "Seconds between the knots of a density from the orbit alone.", ge=300, le=21600
    )
    drag_area_error: float = setting(0.1, "Relative sigma of drag coefficient times area over mass.", ge=0)
    wind_sigma: float = setting(100.0, "Sigma of the unmodeled wind along the track, m/s.", ge=0)
    radiation_error: float = setting(0.05, "Relative sigma of the modeled radiation pressure.", ge=0)


class _Days(ResultCommand):
    argument: ClassVar[str] = "data"

    data: Paths = setting(..., "Folders, files and archives of Level-1 data, or SP3 orbits.", min_length=1)
    satellite: str | None = setting(None, "Take this satellite alone, such as C.")


class FlightSettings(_Days, BackgroundOptions, OrbitChoice):
    start: Date | None = setting(None, "Leave out data before this date or time (GPS time).")
    end: Date | None = setting(None, "Leave out data after this day, or from this time of day on.")
    calibration: Literal["orbit", "none"] = setting(
        "orbit", "Fit the accelerometer's scale and bias to the orbit, or take its data as calibrated."
    )
    scale_sigma: float = setting(
        0.03,
        "Prior sigma of the scales of GRACE and GRACE-FO, and of those that the orbit does not determine.",
        gt=0,
    )
    thruster_margin: float = setting(15.0, "Seconds to leave out before and after a thruster firing.", ge=0)


class ThermosphereWeightSettings(_Days, WeightingOptions):
    """Filter 10 Hz accelerometer data to weighted 1 Hz values with their covariances."""

    command: ClassVar[str] = "thermosphere weight"

    product: Literal["auto", "ACC1A", "ACT1A"] = setting(
        "auto", "The product with the readings. auto takes ACC1A, or else ACT1A."
    )


class ThermosphereSeparateSettings(FlightSettings, SeparationOptions):
    """Split accelerometer data into drag, solar and thermal radiation pressure, and measure the penumbra steps."""

    command: ClassVar[str] = "thermosphere separate"


class ThermosphereDensitySettings(FlightSettings, SurfaceOptions, DensityOptions):
    """Derive the air's density along the track, from accelerometer data or from an orbit alone."""

    command: ClassVar[str] = "thermosphere density"

    source: Literal["auto", "accelerometer", "orbit"] = setting(
        "auto", "What measures the drag. auto: the accelerometer on days that have one, else the orbit."
    )
