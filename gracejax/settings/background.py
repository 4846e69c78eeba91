"""The gravitational forces that a command takes as known."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator

from gracejax.settings.base import Options, Paths, setting

Background = Literal["iers2010", "static"]
BACKGROUND_HELP = (
    "iers2010: third bodies, tides, relativity and IERS Earth rotation. "
    "static: the reference field alone, on an Earth that turns by the Earth rotation angle with UT1 = UTC."
)


class OrientationOptions(Options):
    earth_orientation: Path | None = setting(
        None,
        "Earth orientation as EOP 14 or 20 C04, or finals2000A; that of the package astropy-iers-data if not given.",
    )


class BackgroundOptions(OrientationOptions):
    reference: Path | None = setting(
        None, "Reference field in ICGEM format; the bundled GGM05S if not given."
    )
    reference_degree: int = setting(180, "Degree at which the reference field is cut.", ge=0, le=720)
    background: Background = setting("iers2010", BACKGROUND_HELP)
    ocean_tides: Path | None = setting(
        None, "Ocean tides: the folder of an atlas, or a file laid out as fes2004_Cnm-Snm.dat."
    )
    atmospheric_tides: Path | None = setting(
        None, "Tides of the air: the folder of an atlas, or one of AOD1B's tide files or a folder of them."
    )
    tide_degree: int = setting(
        100,
        "Degree at which tides of ocean and air, ocean pole tide, AOD1B and the changes of the reference are cut.",
        ge=2,
        le=360,
    )
    admittance: Path | None = setting(
        None, "Minor ocean tides, laid out as Table 6.7 of the IERS Conventions."
    )
    ocean_pole_tide: Path | None = setting(
        None,
        "Desai's coefficients of the ocean pole tide; only its terms of degree 2 and order 1 if not given.",
    )
    dealiasing: Paths = setting([], "The de-aliasing product: an AOD1B file or a folder of them; repeatable.")
    mean_pole: Annotated[Literal[2010, 2018], BeforeValidator(lambda year: int(str(year)))] = setting(
        2018,
        "The reference of the pole tides: the mean pole of the 2010 Conventions, or the secular pole of 2018.",
    )
