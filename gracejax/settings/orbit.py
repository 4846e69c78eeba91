"""Settings of the fit of one satellite's orbit."""

from pathlib import Path
from typing import ClassVar, Literal

from gracejax.settings.background import BackgroundOptions
from gracejax.settings.base import Date, Paths, ResultCommand, setting


class OrbitSettings(ResultCommand, BackgroundOptions):
    """Fit one satellite's orbit to laser ranges from the ground, or to its positions."""

    command: ClassVar[str] = "orbit"
    argument: ClassVar[str] = "data"
    example: ClassVar[str] = "gracejax orbit lageos2/ --out results/lageos2"

    data: Paths = setting(
        ...,
        "Files, or folders of them: normal points (CRD) with a prediction (CPF) and the stations' coordinates and "
        "eccentricities (SINEX); or positions (SP3 or CPF).",
        min_length=1,
    )
    ocean_tides: Path | None = setting(
        None,
        "Ocean tides: the folder of an atlas, or a file laid out as fes2004_Cnm-Snm.dat; the bundled FES2004 to "
        "degree 20 if not given.",
    )
    satellite: str | None = setting(None, "The satellite's name in CRD and CPF, if the files hold several.")
    start: Date | None = setting(None, "Leave out the readings before this date or time.")
    end: Date | None = setting(None, "Leave out the readings after this date or time.")
    center_of_mass: float | None = setting(
        None, "Metres from the reflectors to the center of mass; known for LAGEOS and LARES.", ge=0, le=5
    )
    area_to_mass: float | None = setting(
        None,
        "Cross-section over mass in m^2/kg; known for LAGEOS and LARES, and else 0.005.",
        gt=0,
        le=100,
    )
    accelerations: Literal["auto", "constant", "spline"] = setting(
        "auto",
        "What is estimated beside the state and a radiation coefficient. constant: one acceleration along track. "
        "spline: also linear splines along all three axes. auto: the splines for positions below 2000 km.",
    )
    interval: float = setting(900.0, "Seconds between the knots of those splines.", ge=60)
    step: int = setting(60, "Seconds between the epochs of orbit.sp3.", ge=5, multiple_of=5)
