"""Settings of gravity field recovery."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from gracejax.settings.background import BackgroundOptions
from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting
from gracejax.settings.preprocess import PreprocessingStage
from gracejax.settings.surface import ModelFitOptions


class RecoveryOptions(Options):
    """How `gracejax.recovery.recover` estimates a field."""

    min_degree: int = setting(2, "Lowest degree to estimate.", ge=0)
    max_degree: int = setting(60, "Highest degree to estimate.", ge=0, le=720)
    start: Date | None = setting(None, "Leave out data before this date or time (GPS time).")
    end: Date | None = setting(None, "Leave out data after this day, or from this time of day on.")
    non_gravitational: Literal["auto", "accelerometer", "model", "empirical", "none"] = setting(
        "auto",
        "Source of the surface forces. auto: the accelerometers on days that have both, else empirical.",
    )
    ranging: Literal["kbr", "lri", "none"] = setting("kbr", "Ranging instrument; none uses the orbits alone.")
    approach: Literal["variational", "short-arc", "acceleration"] = setting(
        "variational", "Daily arcs; short arcs of range rates; or short arcs of range accelerations."
    )
    arc_length: float = setting(2100.0, "Seconds in a short arc; under half a revolution.", ge=600)
    iterations: int = setting(
        10,
        "Most Gauss-Newton iterations. 1 is one linearization and one accumulation, with no VCE.",
        ge=1,
        le=100,
    )
    regularization: Literal["none", "kaula"] = setting(
        "none", "kaula draws the solution towards the reference by Kaula's rule, weighted by VCE."
    )

    scale: Literal["full", "diagonal"] = setting("full", "Form of each day's accelerometer scale matrix.")
    scale_sigma: float = setting(0.1, "Prior sigma of the diagonal of the scale matrix.", gt=0)
    cross_scale_sigma: float = setting(0.01, "Prior sigma of its shears and rotations.", gt=0)
    bias_interval: float = setting(
        21600.0, "Seconds between knots of the cubic-spline biases.", ge=900, le=86400
    )
    bias_sigma: float = setting(1e-5, "Prior sigma of the calibrated acceleration's mean, m/s^2.", gt=0)
    empirical_interval: float = setting(
        300.0, "Seconds between knots of empirical accelerations.", ge=120, le=86400
    )
    empirical_degree: int = setting(1, "Their spline degree; 1 is piecewise linear.", ge=0, le=3)
    empirical_sigma: tuple[float, float, float] = setting(
        (1e-6, 5e-8, 5e-8), "Their prior sigmas along track, across track and radially, m/s^2."
    )

    range_rate_spectrum: Literal["auto", "instrument", "white", "estimated"] = setting(
        "auto",
        "Noise spectrum of the range rate. auto: white where accelerations are empirical. "
        "estimated: from the residuals by VCE, starting from white.",
    )
    ranging_noise: float | None = setting(
        None,
        "Level of the instrument spectrum, m/sqrt(Hz); 1e-6 for kbr and 5e-9 for lri if not given.",
        gt=0,
    )
    range_rate_sigma: float = setting(1e-6, "Level of the white spectrum, m/s.", gt=0)
    accelerometer_noise: float = setting(
        1e-10, "Noise floor of x and z, m/s^2/sqrt(Hz); y has ten times that.", gt=0
    )
    position_step: int = setting(300, "Seconds between the positions that are used.", ge=5, le=900)
    position_sigma: float = setting(0.02, "Prior sigma of a coordinate, m.", gt=0)
    position_spectrum: Literal["white", "estimated"] = setting(
        "white", "Noise spectrum of the positions. estimated: by VCE, along track, across track and radially."
    )
    position_floor: float = setting(
        0.01, "Least sigma of a coordinate, m: VCE overweights smooth orbits.", gt=0
    )
    outlier_threshold: float = setting(4.5, "Residuals beyond this many sigmas are down-weighted.", ge=1)

    design: Literal["band-limited", "full-rate"] = setting(
        "band-limited", "Where gravity partials are evaluated. full-rate is the slow reference."
    )
    solver: Literal["normals", "iterative"] = setting(
        "normals", "iterative forms no normal matrix, and takes its sigmas from the order-wise blocks."
    )
    precision: Literal["auto", "double", "mixed"] = setting(
        "auto",
        "mixed sums the normals in float32 and refines in float64. auto: where that is faster and safe.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_degree > self.max_degree:
            raise ValueError(f"min_degree {self.min_degree} exceeds max_degree {self.max_degree}. Lower it.")
        if self.position_step % 5 or 10800 % self.position_step:
            raise ValueError(
                f"position_step is {self.position_step}. Give a multiple of 5 that divides 10800."
            )
        ranged = self.ranging != "none" and self.range_rate_spectrum == "estimated" and self.iterations > 1
        if self.approach != "variational" and (ranged or self.position_spectrum == "estimated"):
            raise ValueError("Spectra are estimated over daily arcs only. Use --approach variational.")
        if self.position_spectrum == "estimated" and self.position_step < 30:
            raise ValueError("The positions' spectrum needs a position_step of 30 or more. Raise it.")
        if min(self.empirical_sigma) <= 0:
            raise ValueError(
                "empirical_sigma holds a value that is not positive. Give three positive sigmas."
            )
        return self


class ComputeOptions(Options):
    device: Literal["auto", "cpu", "gpu"] = setting(
        "auto", "Where to compute; days are spread over all such devices."
    )
    coordinator: str | None = setting(None, "host:port of process 0, to run on several hosts without Slurm.")
    processes: int | None = setting(None, "How many processes take part.", ge=1)
    process_id: int | None = setting(None, "This process's number, from 0.", ge=0)


class RecoverSettings(
    ResultCommand, PreprocessingStage, ComputeOptions, ModelFitOptions, BackgroundOptions, RecoveryOptions
):
    """Recover a gravity field from Level-1B data."""

    command: ClassVar[str] = "recover"
    argument: ClassVar[str] = "data"

    data: Paths = setting(..., "Folders, files and daily archives of Level-1B data.", min_length=1)
    background_warnings: bool = setting(
        True, "Warn of each background model that a real solution needs and this one lacks."
    )
    save_normals: bool = setting(
        False, "Write each day's normal equations to normals/, for gracejax combine."
    )
    calibrated: bool = setting(
        False, "Use each satellite's first accelerometer file of a day alone, and start its scales from one."
    )
    preprocess: bool = setting(
        False,
        "Screen each day, fuse its attitude and recompute its antenna correction, as `preprocess` does.",
    )
    resume: bool = setting(
        False, "Go on from the last finished day of a run that was stopped in the same folder."
    )
