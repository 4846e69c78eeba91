"""Settings of the combination of normal equations or of monthly fields."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from gracejax.settings.base import Paths, ResultCommand, setting


class CombineSettings(ResultCommand):
    """Combine normal equations, or the monthly fields of several centers, with VCE."""

    command: ClassVar[str] = "combine"
    argument: ClassVar[str] = "normals"
    example: ClassVar[str] = (
        "gracejax combine series/ --trend --annual --out mean_field\n"
        "gracejax combine csr/ jpl/ itsg/ --out combined"
    )

    normals: Paths = setting(
        ...,
        "Normals (HDF5 or SINEX), or monthly fields: files, folders, result folders or campaigns.",
        min_length=1,
    )
    level: Literal["auto", "normals", "solutions"] = setting(
        "auto",
        "normals adds all into one field. solutions weights the fields of each month. auto takes the normals if "
        "every input has some.",
    )
    iterations: int = setting(
        10,
        "Most VCE iterations; 1 keeps the weights of normals as saved, and those of fields equal.",
        ge=1,
        le=100,
    )
    trend: bool = setting(False, "Estimate each coefficient's change per year from the normals as well.")
    annual: bool = setting(
        False, "Estimate each coefficient's annual cosine and sine from the normals as well."
    )
    variation_degree: int | None = setting(
        None, "Highest degree of --trend and --annual; that of the normals if not given.", ge=0
    )
    sinex: bool = setting(False, "Also write the combined normals as normals.snx.")

    @model_validator(mode="after")
    def _has_terms(self) -> Self:
        if self.variation_degree is not None and not (self.trend or self.annual):
            raise ValueError(
                "variation_degree needs --trend or --annual. Add that, or leave out variation_degree."
            )
        if self.sinex and (self.trend or self.annual):
            raise ValueError("SINEX holds no terms in time. Leave out --sinex, and take normals.h5.")
        return self
