"""Settings of mass change, and of the comparison of two fields."""

import warnings
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gracejax.errors import DataWarning
from gracejax.settings.base import Date, Options, Paths, ResultCommand, setting

Point = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-360, le=360)]]
Correction = Path | Literal["none"] | None
Region = Literal["greenland", "antarctica", "ocean", "land"]
Ddk = Annotated[
    int | None,
    Field(description="DDK filter, from 1 (strongest) to 8. It leaves nothing above degree 120.", ge=1, le=8),
]
_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_RETIRED = ("sea_margin", "iterations")  # stored configurations may hold them


class DegreeOption(Options):
    max_degree: int | None = setting(
        None, "Highest degree; the highest that all fields reach if not given.", ge=2, le=720
    )


class SeriesOptions(DegreeOption):
    """Which monthly fields to read, how to correct them, and the regions and terms to estimate."""

    files: Paths = setting(
        ...,
        "Monthly fields (ICGEM, Level-2 or SINEX), folders of them, result folders or campaigns.",
        min_length=1,
    )
    start: Date | None = setting(None, "Leave out fields whose middle is before this date.")
    end: Date | None = setting(None, "Leave out fields whose middle is after this date.")
    subtract: Path | None = setting(None, "The field to subtract; the mean of the fields if not given.")
    mean_period: tuple[Date, Date] | None = setting(
        None, "First and last day of the fields whose mean is subtracted."
    )
    tn13: Correction = setting(
        None,
        "Technical Note 13, to replace degree 1, or none. If not given, one among the files or downloads.",
    )
    tn14: Correction = setting(
        None, "Technical Note 14, to replace C20 and C30, or none. If not given, it is found as for --tn13."
    )
    gia: Correction = setting(
        None,
        "Rates of the coefficients per year for glacial isostatic adjustment, such as ICE-6G_D, or none. If not "
        "given, they are found as for --tn13.",
    )
    gia_alternative: Path | None = setting(
        None, "A second GIA model. Its difference from --gia is the error of that."
    )
    gia_share: float = setting(
        0.2, "The error of --gia as a share of its effect, where there is no second model.", ge=0, le=10
    )
    restore: Paths = setting(
        [], "A folder or file of GAD (for ocean bottom pressure) or GAC, to add to each month; repeatable."
    )
    normals: bool = setting(True, "Use the normals saved in result folders, and not the sigmas alone.")
    density: float = setting(1000.0, "Density of water, kg/m^3.", gt=0)
    region: Annotated[list[Region], _ONE_OR_MORE] = setting([], "A region that needs no file; repeatable.")
    basins: Path | None = setting(
        None,
        "Outlines of basins: GeoJSON, shapefile or GeoPackage. Each gets a series, and so do all together.",
    )
    to_coast: bool = setting(
        True, "Take basins that make up the ice of Greenland or Antarctica out to its coast."
    )
    inversion_degree: int = setting(
        60, "Highest degree that regions and mascons use. The time grows with its sixth power.", ge=2, le=96
    )
    acceleration: bool = setting(False, "Fit an acceleration too.")
    tidal_alias: bool = setting(
        False, "Fit the cycle of 161 days too, as which GRACE sees errors of the tide S2."
    )
    step: Annotated[list[Date], _ONE_OR_MORE] = setting([], "Fit a step at this date too; repeatable.")

    @model_validator(mode="before")
    @classmethod
    def _without_retired(cls, values: dict[str, Any]) -> dict[str, Any]:
        for key in values.keys() & _RETIRED:
            warnings.warn(f"The setting {key} has no effect. Remove it.", DataWarning, stacklevel=2)
        return {key: value for key, value in values.items() if key not in _RETIRED}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.subtract and self.mean_period:
            raise ValueError("subtract and mean_period both say what to subtract. Give one of them.")
        return self


class MassSettings(ResultCommand, SeriesOptions):
    """Turn monthly fields into the mass of regions, and into maps and points of water height, with trends."""

    command: ClassVar[str] = "mass"
    argument: ClassVar[str] = "files"

    point: list[Point] = setting(
        [], "Geodetic latitude and longitude (degrees) of a point's series; repeatable."
    )
    min_degree: int | None = setting(
        None, "Lowest degree; 2 if not given, or 1 with Technical Note 13.", ge=0
    )
    gaussian: float | None = setting(
        None,
        "Radius of a Gaussian filter for maps and points, km. Unless a filter is given, one is chosen to suit the "
        "fields' errors.",
        ge=0,
        le=10000,
    )
    ddk: Ddk = None
    destripe: bool = setting(False, "Apply the filter of Swenson and Wahr (2006) before the others.")
    unfiltered: bool = setting(False, "Leave the maps and points unfiltered.")

    @model_validator(mode="after")
    def _filtered_or_not(self) -> Self:
        if self.unfiltered and (self.gaussian or self.ddk or self.destripe):
            raise ValueError("unfiltered contradicts gaussian, ddk and destripe. Give it or them.")
        return self


class CompareSettings(ResultCommand, DegreeOption):
    """Compare two fields by degree and on a map, in the same GM, radius and tide system."""

    command: ClassVar[str] = "compare"
    argument: ClassVar[str] = "fields"

    fields: Paths = setting(
        ..., "Two gravity fields, A and B; the difference is A less B.", min_length=2, max_length=2
    )
    gaussian: float = setting(0.0, "Radius of the Gaussian filter, km; 0 for none.", ge=0, le=10000)
    ddk: Ddk = None
    epoch: Date | None = setting(
        None, "When to evaluate time-variable terms; the other field's date if not given."
    )
