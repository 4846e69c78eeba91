"""Monthly fields in common constants, and the corrections that precede their interpretation."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.data.constants import DAY, EARTH_RADIUS, GM_EARTH, JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.gravity import GravityField

_SAME_MONTH = 12 * DAY  # between the middles of a field and of its replacement


@dataclass(frozen=True)
class DatedField:
    """A field with its name and, if known, the GPS seconds at which its data begin and end."""

    field: GravityField
    name: str
    span: tuple[float, float] | None = None


@dataclass(frozen=True)
class Replacement:
    """Monthly values of a few coefficients, zero tide; a value that a month lacks is masked."""

    source: str
    span: Float[np.ndarray, "month 2"]
    index: Int[np.ndarray, "3 coefficient"]
    """0 for C or 1 for S, degree and order."""
    values: np.ma.MaskedArray


def in_common_terms(field: GravityField, max_degree: int) -> Float[np.ndarray, "2 degree order"]:
    """C and S with the conventional GM and radius, zero tide where the field's system is known."""
    field = field.with_max_degree(max_degree).with_constants(GM_EARTH, EARTH_RADIUS)
    known = field.tide_system != "unknown" and max_degree >= 2
    return np.array((field.with_tide_system("zero_tide") if known else field).coefficients)


@dataclass(frozen=True)
class FieldSeries:
    """Coefficients by month; `time` is each month's middle in GPS seconds, or None if a field has no date."""

    coefficients: Float[np.ndarray, "month 2 degree order"]
    names: list[str]
    time: Float[np.ndarray, " month"] | None

    @classmethod
    def from_fields(cls, fields: Sequence[DatedField], max_degree: int | None = None) -> "FieldSeries":
        """In order of time if all have dates, and cut at the lowest degree that all reach."""
        if not fields:
            raise InputError("No field is left. Give files of monthly fields, or widen the period.")
        reached = min(each.field.max_degree for each in fields)
        time = None
        if all(each.span for each in fields):
            fields = sorted(fields, key=lambda each: sum(each.span or ()))
            time = np.array([sum(each.span or ()) / 2 for each in fields])
        stack = [in_common_terms(each.field, min(reached, max_degree or reached)) for each in fields]
        return cls(np.stack(stack), [each.name for each in fields], time)

    @property
    def max_degree(self) -> int:
        return self.coefficients.shape[-1] - 1

    def __getitem__(self, chosen: Bool[np.ndarray, " month"]) -> "FieldSeries":
        names = [name for name, kept in zip(self.names, chosen, strict=True) if kept]
        return FieldSeries(self.coefficients[chosen], names, None if self.time is None else self.time[chosen])

    def cut(self, max_degree: int) -> "FieldSeries":
        return dataclasses.replace(
            self, coefficients=self.coefficients[..., : max_degree + 1, : max_degree + 1]
        )

    def dated(self, purpose: str) -> Float[np.ndarray, " month"]:
        if self.time is None:
            raise InputError(
                f"{purpose} needs the date of each field. Put it in each ICGEM file's name, as 2008-04."
            )
        return self.time

    def replaced(self, replacement: Replacement) -> "FieldSeries":
        """With the coefficients of, for instance, Technical Note 13 or 14."""
        coefficients, middles = self.coefficients.copy(), replacement.span.mean(axis=1)
        distance = np.abs(self.dated("Replacing coefficients")[:, None] - middles)
        if lacking := self[distance.min(axis=1) > _SAME_MONTH].names:
            raise InputError(
                f"{replacement.source} has no month for {', '.join(lacking)}: it is valid from "
                f"{iso_time(replacement.span.min())[:10]} to {iso_time(replacement.span.max())[:10]}, less gaps. "
                "Get a newer edition, or leave those fields out."
            )
        for month, row in enumerate(distance.argmin(axis=1)):
            given = ~np.ma.getmaskarray(replacement.values[row]) & (replacement.index[1] <= self.max_degree)
            coefficients[month, *replacement.index[:, given]] = replacement.values.data[row, given]
        return dataclasses.replace(self, coefficients=coefficients)

    def less_rate(self, rate: GravityField, epoch: float) -> "FieldSeries":
        """Less a rate per year since `epoch`, such as glacial isostatic adjustment."""
        years = (self.dated("Removing a rate") - epoch) / JULIAN_YEAR
        per_year = in_common_terms(dataclasses.replace(rate, tide_system="unknown"), self.max_degree)
        return self.less(np.multiply.outer(years, per_year))

    def less(self, coefficients: Float[np.ndarray, "*month 2 degree order"]) -> "FieldSeries":
        return dataclasses.replace(self, coefficients=self.coefficients - coefficients)
