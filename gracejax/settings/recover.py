"""Settings of gravity field recovery."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from gracejax.settings.accelerometer_terms import AccelerometerTermOptions
from gracejax.settings.adjustment import AdjustmentOptions
from gracejax.settings.background import BackgroundOptions
from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting
from gracejax.settings.instrument_noise import InstrumentNoiseOptions
from gracejax.settings.preprocess import PreprocessingStage
from gracejax.settings.surface import ModelFitOptions


def _period(value: Any) -> str:
    if not re.fullmatch(r"month|week|[1-9][0-9]{0,4}", text := str(value).strip().lower()):
        raise ValueError("give month, week, or a whole number of days")
    return text


class RecoveryOptions(InstrumentNoiseOptions, AccelerometerTermOptions, AdjustmentOptions):
    """The options of a gravity field recovery: its degrees, its further unknowns, and the noise of its data."""

    single_defaults: ClassVar[dict[str, Any]] = {"position_step": 30, "empirical_interval": 900.0}
    """What a satellite without a partner takes for those of these settings that are not given."""

    iterations: int = setting(20, str(AdjustmentOptions.model_fields["iterations"].description), ge=1, le=100)
    min_degree: int = setting(2, "Lowest degree to estimate.", ge=0)
    max_degree: int = setting(60, "Highest degree to estimate.", ge=0, le=720)
    start: Date | None = setting(None, "Leave out data before this date or time (GPS time).")
    end: Date | None = setting(None, "Leave out data after this day, or from this time of day on.")
    non_gravitational: Literal["auto", "accelerometer", "model", "empirical", "none"] = setting(
        "auto",
        "Source of the surface forces. auto takes the accelerometers, transplants one of an inline pair that lacks "
        "the other, and otherwise takes empirical accelerations.",
    )
    ranging: Literal["kbr", "lri", "none"] = setting(
        "kbr", "Ranging instrument of a pair; none uses the orbits alone."
    )
    orbits: Literal["auto", "kinematic", "reduced-dynamic", "jpl"] = setting(
        "auto",
        "Orbits to use: TU Graz's kinematic or reduced-dynamic ones, or JPL's. auto prefers kinematic ones, then "
        "JPL's or those of other files, and then reduced-dynamic ones.",
    )
    regularization: Literal["none", "kaula"] = setting(
        "none", "kaula draws the solution towards the reference by Kaula's rule, weighted by VCE."
    )

    trend: bool = setting(False, "Estimate each coefficient's change per year as well, and write ICGEM 2.0.")
    annual: bool = setting(
        False, "Estimate each coefficient's annual cosine and sine as well, and write ICGEM 2.0."
    )
    variation_degree: int | None = setting(
        None, "Highest degree of --trend and --annual; --max-degree if not given.", ge=0
    )

    short_period_degree: int | None = setting(
        None,
        "Highest degree of the gravity that changes within days, or 0 for none. If not given, it is estimated where "
        "the residuals show errors of the models, to degree 20 or --max-degree.",
        ge=0,
        le=60,
    )
    short_period_level: float | None = setting(
        None,
        "Size of the short-period signal: a coefficient of degree n has the sigma level / n^slope. It is "
        "estimated by VCE if not given.",
        gt=0,
    )
    short_period_slope: float = setting(
        1.2, "The slope of the short-period sigmas by degree. Without a level, VCE starts from it."
    )
    short_period_time: float = setting(
        43200.0,
        "Seconds after which the short-period signal's correlation has fallen to 1/e.",
        ge=600,
        le=1e7,
    )
    short_period_interval: int = setting(
        21600,
        "Seconds between the knots of the short-period signal, which is linear between them.",
        ge=10800,
        le=86400,
    )
    tide_corrections: str | None = setting(
        None,
        "Waves of the ocean tide model to correct, such as M2,O1, or none. If not given, they are M2, S2, K1 and O1 "
        "where the residuals show errors of the models.",
    )
    tide_correction_degree: int | None = setting(
        None,
        "Highest degree of the tide corrections. If not given, it is 10 for waves that are named, and else 20 or "
        "--max-degree.",
        ge=2,
        le=120,
    )

    antenna_centers: bool = setting(
        False,
        "Estimate, for the whole period, how far each K-band antenna center is from the one that KBR1B assumes.",
    )
    antenna_sigma: float = setting(0.01, "Prior sigma of each coordinate of an antenna center, m.", gt=0)
    laser_scale: bool = setting(False, "Estimate the scale of the laser ranging for each day.")
    laser_time_offset: bool = setting(False, "Estimate the offset of the laser's time tags for each day.")
    range_rate_terms: Literal["none", "bias", "drift", "periodic"] = setting(
        "none",
        "Empirical terms in the range rate. Each choice adds to the one before: a bias, a drift, and a cosine and "
        "sine once a revolution.",
    )
    range_rate_term_interval: float = setting(
        10800.0, "Seconds for which each set of range-rate terms holds.", ge=900, le=86400
    )
    range_rate_term_sigma: float = setting(1e-5, "Prior sigma of the range-rate terms, m/s.", gt=0)

    scale: Literal["full", "diagonal"] = setting("full", "Form of each day's accelerometer scale matrix.")
    scale_sigma: float = setting(0.1, "Prior sigma of the diagonal of the scale matrix.", gt=0)
    cross_scale_sigma: float = setting(
        0.01, "Prior sigma of the shears and rotations of the scale matrix.", gt=0
    )
    bias_interval: float = setting(
        21600.0, "Seconds between knots of the cubic-spline biases.", ge=900, le=86400
    )
    bias_sigma: float = setting(1e-5, "Prior sigma of the calibrated acceleration's mean, m/s^2.", gt=0)
    empirical_interval: float = setting(
        300.0,
        "Seconds between knots of empirical accelerations; 900 for a single satellite if not given.",
        ge=120,
        le=86400,
    )
    empirical_degree: int = setting(
        1, "Spline degree of the empirical accelerations; 1 is piecewise linear.", ge=0, le=3
    )
    empirical_sigma: tuple[float, float, float] = setting(
        (1e-6, 5e-8, 5e-8),
        "Prior sigmas of the empirical accelerations along track, across track and radially, m/s^2.",
    )

    range_rate_spectrum: Literal["auto", "stated", "instrument", "white", "estimated"] = setting(
        "auto",
        "Noise spectrum of the range rate. stated is that of the instruments, or white where accelerations are "
        "empirical. auto starts from that, and estimates its shape together with errors of the models. estimated "
        "takes it from the residuals in any case, starting from white.",
    )
    ranging_noise: float | None = setting(
        None,
        "Level of the ranging instrument's spectrum, m/sqrt(Hz); 1e-6 for kbr and 5e-9 for lri if not given.",
        gt=0,
    )
    range_rate_sigma: float = setting(1e-6, "Sigma of a range rate where its spectrum is white, m/s.", gt=0)
    accelerometer_noise: float = setting(
        1e-10,
        "Noise floor of the accelerometers' x and z, m/s^2/sqrt(Hz). By default y has ten times that.",
        gt=0,
    )
    position_step: int = setting(
        300,
        "Seconds between the positions that are used; 30 for a single satellite if not given.",
        ge=5,
        le=900,
    )
    position_sigma: float = setting(0.02, "Stated sigma of each coordinate of a position, m.", gt=0)
    position_spectrum: Literal["auto", "white", "estimated"] = setting(
        "auto",
        "Noise spectrum of the positions. auto is white; without ranging, its shape is estimated together with errors "
        "of the models. estimated takes it by VCE in any case, along track, across track and radially.",
    )
    position_floor: float = setting(
        0.01, "Least sigma of a coordinate, m. Without it, VCE would overweight smooth orbits.", gt=0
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

    @model_validator(mode="after")
    def _unknowns_suit(self) -> Self:
        defaults, terms = type(self).model_fields, self.range_rate_terms != "none"
        measured = self.non_gravitational in ("auto", "accelerometer") and self.approach == "variational"
        for name, suits, needs in (
            ("antenna_centers", self.ranging == "kbr", "--ranging kbr"),
            ("antenna_sigma", self.antenna_centers, "--antenna-centers"),
            ("laser_scale", self.ranging == "lri", "--ranging lri"),
            ("laser_time_offset", self.ranging == "lri", "--ranging lri"),
            ("range_rate_terms", self.ranging != "none", "--ranging kbr or lri"),
            ("range_rate_term_interval", terms, "--range-rate-terms"),
            ("range_rate_term_sigma", terms, "--range-rate-terms"),
            ("variation_degree", self.trend or self.annual, "--trend or --annual"),
            *(
                (f"accelerometer_{term}", measured, "the accelerometers and the variational approach")
                for term in self.accelerometer_terms
            ),
            *(
                (f"short_period_{name}", self.short_period_degree != 0, "short-period gravity")
                for name in ("level", "slope", "time", "interval")
            ),
        ):
            if getattr(self, name) != defaults[name].default and not suits:
                raise ValueError(f"{name} needs {needs}. Add that, or leave out {name}.")
        if self.ranging_unknowns and self.approach != "variational":
            raise ValueError(
                "Ranging parameters are estimated over daily arcs only. Use --approach variational."
            )
        if (
            self.variation_degree is not None
            and not self.min_degree <= self.variation_degree <= self.max_degree
        ):
            raise ValueError(
                f"variation_degree is {self.variation_degree}. Give one from min_degree to max_degree."
            )
        return self

    @model_validator(mode="after")
    def _short_period_suits(self) -> Self:
        if 86400 % self.short_period_interval:
            raise ValueError(
                f"short_period_interval is {self.short_period_interval}. Give one that divides 86400."
            )
        if not self.short_period_degree:
            return self
        for holds, remedy in (
            (self.short_period_degree >= 2, "to be 2 or more"),
            (self.short_period_degree <= self.max_degree, "a max_degree at least as high"),
            (self.approach == "variational", "the default approach"),
            (self.solver == "normals", "--solver normals"),
        ):
            if not holds:
                raise ValueError(f"short_period_degree needs {remedy}. Choose that, or set it to 0.")
        return self

    @property
    def ranging_unknowns(self) -> bool:
        """Whether any parameter of the ranging instrument is estimated."""
        return (
            self.antenna_centers
            or self.laser_scale
            or self.laser_time_offset
            or self.range_rate_terms != "none"
        )

    def for_satellites(self, count: int) -> Self:
        """These options, with the defaults that suit an arc of `count` satellites in place of those not given."""
        defaults = (
            self.single_defaults if count == 1 else {key: getattr(self, key) for key in self.single_defaults}
        )
        return self.model_copy(
            update={key: value for key, value in defaults.items() if key not in self.model_fields_set}
        )


class ComputeOptions(Options):
    device: Literal["auto", "cpu", "gpu"] = setting(
        "auto", "Where to compute; days are spread over all such devices."
    )
    checkpoint_interval: float = setting(
        300.0, "Seconds between the checkpoints that --resume goes on from.", ge=0
    )
    coordinator: str | None = setting(None, "host:port of process 0, to run on several hosts without Slurm.")
    processes: int | None = setting(None, "Number of processes that take part.", ge=1)
    process_id: int | None = setting(None, "This process's number, from 0.", ge=0)
    tasks: int | None = setting(
        None,
        "Number of tasks that share the periods; that of Slurm's job array if not given.",
        ge=1,
        exclude=True,
    )
    task: int | None = setting(None, "This task's number, from 0.", ge=0, exclude=True)


class RecoverSettings(
    ResultCommand, PreprocessingStage, ComputeOptions, ModelFitOptions, BackgroundOptions, RecoveryOptions
):
    """Recover a gravity field from Level-1B data."""

    command: ClassVar[str] = "recover"
    argument: ClassVar[str] = "data"
    example: ClassVar[str] = (
        "gracejax recover data/ --start 2016-02-01 --end 2016-02-29 --max-degree 60 \\\n"
        "    --ocean-tides FES2014b/ --dealiasing aod1b/ --out february"
    )
    subjects: ClassVar[dict[str, str]] = {
        "What most runs need": "data start end period max_degree reference ocean_tides dealiasing out overwrite",
        "Choice of data": "ranging orbits position_step non_gravitational calibrated",
        "Background models": "background reference_degree atmospheric_tides admittance ocean_pole_tide "
        "tide_degree mean_pole earth_orientation background_warnings",
        "The field": "min_degree regularization trend annual variation_degree",
        "Short-period gravity and tides": "short_period_degree short_period_level short_period_slope "
        "short_period_time short_period_interval tide_corrections tide_correction_degree",
        "Accelerometer parameters": "scale scale_sigma cross_scale_sigma bias_interval bias_sigma "
        "accelerometer_temperature_bias accelerometer_temperature_scale accelerometer_quadratic accelerometer_delay "
        "accelerometer_offset",
        "Empirical accelerations": "empirical_interval empirical_degree empirical_sigma",
        "Ranging parameters": "antenna_centers antenna_sigma laser_scale laser_time_offset range_rate_terms "
        "range_rate_term_interval range_rate_term_sigma",
        "Noise and weights": "range_rate_spectrum range_rate_sigma ranging_noise antenna_noise ranging_table "
        "accelerometer_noise sensitive_axes accelerometer_table position_spectrum position_sigma "
        "position_floor outlier_threshold",
        "Pre-processing": "preprocess screening fusion crossover phase_centers events maneuver_results "
        "modeled_accelerations",
        "Surface forces, with --non-gravitational model": "plates mass space_weather msis_version density "
        "solar_flux gas_surface accommodation drag_coefficient shadow earth_optics drag_interval model_error",
        "Equations and solver": "approach arc_length iterations design solver precision",
        "Devices, hosts and long runs": "device checkpoint_interval resume coordinator processes process_id "
        "tasks task",
        "Further output": "save_normals sinex products orbit_step report vector_figures",
    }

    data: Paths = setting(..., "Folders, files and daily archives of Level-1B data.", min_length=1)
    period: Annotated[str, BeforeValidator(_period)] | None = setting(
        None,
        "Recover a field for each month, each week or each so many days, into folders within --out. A rerun does "
        "only those whose inputs or settings have changed.",
    )
    background_warnings: bool = setting(
        True, "Warn of each background model that a real solution needs and this one lacks."
    )
    save_normals: bool = setting(
        False, "Write each day's normal equations to normals/, for gracejax combine."
    )
    sinex: bool = setting(False, "Write the field's normal equations of the whole period as normals.snx.")
    products: bool = setting(
        True,
        "Write the fitted orbits, the residuals with their places, and line-of-sight gravity differences.",
    )
    orbit_step: int = setting(
        30, "Seconds between the epochs of the fitted orbits; a multiple of 5.", ge=5, le=900, multiple_of=5
    )
    calibrated: bool = setting(
        False, "Use each satellite's first accelerometer file of a day alone, and start its scales from one."
    )
    preprocess: bool = setting(
        False,
        "Screen each day, fuse its attitude and recompute its antenna correction, as `preprocess` does.",
    )
    resume: bool = setting(
        False, "Go on from the last checkpoint of a run that was stopped in the same folder."
    )

    @model_validator(mode="after")
    def _outputs_suit(self) -> Self:
        if self.sinex and (self.trend or self.annual):
            raise ValueError("SINEX holds no terms in time. Give --save-normals in place of --sinex.")
        if self.period is None and (self.tasks, self.task) != (None, None):
            raise ValueError(
                "tasks share the periods of a campaign. Add --period, or leave out tasks and task."
            )
        return self
