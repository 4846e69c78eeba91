"""Settings of mascons."""

from pathlib import Path
from typing import ClassVar, Self

from pydantic import model_validator

from gracejax.settings.base import ResultCommand, setting
from gracejax.settings.mass import SeriesOptions


class MasconSettings(ResultCommand, SeriesOptions):
    """Turn monthly fields or saved normals into mascons and the mass of regions, with trends."""

    command: ClassVar[str] = "mascons"
    argument: ClassVar[str] = "files"

    cell_size: float = setting(
        333.0,
        "Width of the equal-area cells, km. They also fill what centers or polygons leave.",
        ge=100,
        le=5000,
    )
    centers: Path | None = setting(
        None, "Centers of the mascons: JPL's placement file (NetCDF), or CSV with latitude and longitude."
    )
    polygons: Path | None = setting(None, "Outlines as for --basins; each is one mascon.")
    split_coasts: bool = setting(True, "Give the land and the sea of a coastal cell a mascon each.")

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.centers and self.polygons:
            raise ValueError("centers and polygons both lay out the mascons. Give one of them.")
        return self
