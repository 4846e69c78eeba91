"""Monthly fields in common constants, and the corrections that precede their interpretation."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from gracejax.data.constants import DAY, EARTH_RADIUS, GM_EARTH, JULIAN_YEAR
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.gravity.field import as_dataset, coefficient_variables
from gracejax.mass.grids import time_axis
from gracejax.mass.month_weights import MonthWeights, month_weights

GIA_SHARE = 0.2  # of a GIA model's effect, taken as its error where there is no second model
_SAME_TIME = 0.9  # the share of the shorter span that two fields of one time have in common
_LEAST_COVERED = 0.25  # of a field's span, by the months of a note or product that serve it


@dataclass(frozen=True)
class DatedField:
    """A gravity field with its name and, if known, the `span` of GPS seconds from which its data come."""

    field: GravityField
    name: str
    span: tuple[float, float] | None = None
    from_grace: bool = False
    """Whether its file says that it comes from GRACE or GRACE-FO, so that the technical notes apply to it."""


class RateError(NamedTuple):
    """The error of a rate that was removed, as one pattern of either sign that grows from the GPS second `epoch`."""

    per_year: Float[np.ndarray, "2 degree order"]
    epoch: float


@dataclass(frozen=True)
class Replacement:
    """Monthly values of a few coefficients in the zero-tide system, to put in place of those of the fields.

    `io.read_geocenter` and `io.read_zonals` make one.
    """

    source: str
    span: Float[np.ndarray, "month 2"]
    """The GPS seconds at which each month begins and ends."""
    index: Int[np.ndarray, "3 coefficient"]
    """Three rows with an entry for each coefficient: 0 for C or 1 for S, the degree, and the order."""
    values: np.ma.MaskedArray
    """The values by month and coefficient. One that a month lacks is masked."""
    sigmas: Float[np.ndarray, "month coefficient"] | None = None
    """The standard deviations of the values. Without them, a replaced coefficient keeps the sigma of its field."""


def _in_common_constants(field: GravityField, max_degree: int) -> GravityField:
    if field.max_degree != max_degree:
        field = field.with_max_degree(max_degree)
    if (field.gm, field.radius) != (GM_EARTH, EARTH_RADIUS):
        field = field.with_constants(GM_EARTH, EARTH_RADIUS)
    return field


def in_common_terms(field: GravityField, max_degree: int) -> Float[np.ndarray, "2 degree order"]:
    """C and S with the conventional GM and radius, zero tide where the field's system is known.

    A whole field gets a degree 0 of one: its GM is a convention, and no measurement of the Earth's mass.
    """
    field = _in_common_constants(field, max_degree)
    known = field.tide_system != "unknown" and max_degree >= 2
    coefficients = np.array((field.with_tide_system("zero_tide") if known else field).coefficients)
    if coefficients[0, 0, 0] > 0.5:
        coefficients[0, 0, 0] = 1
    return coefficients


def change_in_common_terms(change: GravityField, max_degree: int) -> Float[np.ndarray, "2 degree order"]:
    """`in_common_terms` for a change or a rate, which holds no permanent tide whatever its header says."""
    coefficients = in_common_terms(dataclasses.replace(change, tide_system="unknown"), max_degree)
    if coefficients[0, 0, 0] == 1:  # as readers fill it in where a file has none
        coefficients[0, 0, 0] = 0
    return coefficients


def _sigmas_in_common_terms(field: GravityField, max_degree: int) -> Float[np.ndarray, "2 degree order"]:
    if field.c_sigma is None:
        return np.zeros((2, max_degree + 1, max_degree + 1))
    field = _in_common_constants(field, max_degree)
    return np.array([field.c_sigma, field.s_sigma])


@dataclass(frozen=True)
class FieldSeries:
    """A series of monthly gravity fields, with one GM and radius and in the zero-tide system."""

    coefficients: Float[np.ndarray, "month 2 degree order"]
    """Stacked C and S for each month."""
    names: list[str]
    time: Float[np.ndarray, " month"] | None
    """The middle of each month in GPS seconds, or None if some field has no date."""
    sigmas: Float[np.ndarray, "month 2 degree order"] | None = None
    """The standard deviations of the coefficients; None unless every field has them."""
    span: Float[np.ndarray, "month 2"] | None = None
    """The GPS seconds at which each month begins and ends. Without it, a month is the day about its middle."""
    from_notes: Bool[np.ndarray, "month 2 degree order"] | None = None
    """Which coefficients `replaced` has put in, if any."""
    rate_error: RateError | None = None
    """The error of what `less_rate` has removed, if anything."""

    @classmethod
    def from_fields(cls, fields: Sequence[DatedField], max_degree: int | None = None) -> "FieldSeries":
        """Make a series, in order of time if all fields have dates. It is cut at the highest degree that all reach."""
        if not fields:
            raise InputError("No field is left. Give files of monthly fields, or widen the period.")
        reached = min(each.field.max_degree for each in fields)
        span = None
        if all(each.span for each in fields):
            fields = sorted(fields, key=lambda each: sum(each.span or ()))
            span = np.array([each.span for each in fields], float)
            _refuse_rivals([each.name for each in fields], span)
        degree = min(reached, max_degree or reached)
        stack = np.stack([in_common_terms(each.field, degree) for each in fields])
        sigmas = np.stack([_sigmas_in_common_terms(each.field, degree) for each in fields])
        return cls(
            stack,
            [each.name for each in fields],
            None if span is None else span.mean(axis=1),
            sigmas if sigmas.any(axis=(1, 2, 3)).all() else None,
            span,
        )

    @property
    def max_degree(self) -> int:
        return self.coefficients.shape[-1] - 1

    @property
    def whole(self) -> Bool[np.ndarray, " month"]:
        """Which fields are whole. Those hold the Earth's flattening, and de-aliasing products and changes do not."""
        return np.abs(self.coefficients[:, 0, 2:3, 0]).sum(axis=1) > 1e-4

    @functools.cached_property
    def weights(self) -> MonthWeights:
        """The size of each month's errors, by its sigmas and by how far it lies from the other months."""
        return month_weights(self.time, self.coefficients, self.sigmas)

    def _with_each(self, arrays: Sequence[str], index: Any) -> "FieldSeries":
        present = {name: values[index] for name in arrays if (values := getattr(self, name)) is not None}
        return dataclasses.replace(self, **present)

    def __getitem__(self, chosen: Bool[np.ndarray, " month"]) -> "FieldSeries":
        names = [name for name, kept in zip(self.names, chosen, strict=True) if kept]
        kept = self._with_each(("coefficients", "sigmas", "from_notes", "time", "span"), chosen)
        return dataclasses.replace(kept, names=names)

    def cut(self, max_degree: int) -> "FieldSeries":
        """The series up to that degree."""
        kept = np.s_[..., : max_degree + 1, : max_degree + 1]
        error = self.rate_error and self.rate_error._replace(per_year=self.rate_error.per_year[kept])
        return dataclasses.replace(
            self._with_each(("coefficients", "sigmas", "from_notes"), kept), rate_error=error
        )

    def to_xarray(self) -> Any:
        """The series as an `xarray.Dataset` over time, degree and order. That package must be installed."""
        axis, variables = time_axis(self.time, len(self.names), self.span)
        variables["name"] = (axis,), np.array(self.names), {}
        variables |= coefficient_variables(self.coefficients, self.sigmas, (axis,))
        return as_dataset(variables, gm=GM_EARTH, radius=EARTH_RADIUS)

    def dated(self, purpose: str) -> Float[np.ndarray, " month"]:
        if self.time is None:
            raise InputError(
                f"{purpose} needs the date of each field. Put it in each ICGEM file's name, as 2008-04."
            )
        return self.time

    def _shares(self, spans: Float[np.ndarray, "other 2"], source: str, remedy: str) -> sparse.csr_array:
        """For each field, the share in it of each month of `source`, which has these spans.

        A month with the field's own span serves alone. Otherwise, all that overlap it serve by their overlap.
        """
        time = self.dated(f"Matching the months of {source}")
        own = _a_day_or_more(np.c_[time, time] if self.span is None else self.span)
        spans = _a_day_or_more(spans)
        rows, lacking = [], []
        for name, (begin, end) in zip(self.names, own, strict=True):
            overlap = np.maximum(np.minimum(end, spans[:, 1]) - np.maximum(begin, spans[:, 0]), 0)
            likeness = overlap / (np.maximum(end, spans[:, 1]) - np.minimum(begin, spans[:, 0]))
            if likeness.max() >= _SAME_TIME:
                overlap = overlap * (np.arange(len(spans)) == likeness.argmax())
            if overlap.sum() < _LEAST_COVERED * (end - begin):
                lacking.append(name)
            rows.append(sparse.csr_array(overlap[None] / max(overlap.sum(), 1)))
        if lacking:
            raise InputError(
                f"{source} has no month for {', '.join(lacking)}: it is valid from "
                f"{iso_time(spans.min())[:10]} to {iso_time(spans.max() - 1)[:10]}, less gaps. "
                f"{remedy}, or leave those fields out."
            )
        return sparse.csr_array(sparse.vstack(rows))

    def replaced(self, replacement: Replacement) -> "FieldSeries":
        """The series with some coefficients replaced, such as by those of Technical Note 13 or 14."""
        shares = self._shares(replacement.span, replacement.source, "Get a newer edition")
        within = replacement.index[1] <= self.max_degree
        place = np.s_[:, *replacement.index[:, within]]
        present = ~np.ma.getmaskarray(replacement.values)[:, within]
        covered = shares @ present
        given = covered > 0.5

        def with_new(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            result = old.copy()
            mean = shares @ np.where(present, new[:, within], 0) / np.where(given, covered, 1)
            result[place] = np.where(given, mean, old[place])
            return result

        sigmas = self.sigmas
        if sigmas is not None and replacement.sigmas is not None:
            sigmas = with_new(sigmas, replacement.sigmas)
        from_notes = (
            np.zeros(self.coefficients.shape, bool) if self.from_notes is None else self.from_notes.copy()
        )
        from_notes[place] |= given
        coefficients = with_new(self.coefficients, np.ma.getdata(replacement.values))
        return dataclasses.replace(self, coefficients=coefficients, sigmas=sigmas, from_notes=from_notes)

    def restored(self, products: Sequence[DatedField]) -> "FieldSeries":
        """The series plus each month's de-aliasing product, such as GAD or GAC, which is taken as free of error."""
        if undated := [each.name for each in products if each.span is None]:
            raise InputError(f"{undated[0]} has no date. Put it in the file's name, as 2008-04.")
        spans = np.array([each.span for each in products], float)
        _refuse_rivals([each.name for each in products], spans)
        shares = self._shares(spans, "the de-aliasing product", "Add those months")
        stack = np.stack([change_in_common_terms(each.field, self.max_degree).ravel() for each in products])
        return self.less(-(shares @ stack).reshape(self.coefficients.shape))

    def less_rate(
        self,
        rate: GravityField,
        epoch: float,
        alternative: GravityField | None = None,
        share: float = GIA_SHARE,
    ) -> "FieldSeries":
        """The series less a rate per year since the GPS second `epoch`, such as glacial isostatic adjustment.

        The error of the rate is its difference from the `alternative`, or else this `share` of it.
        """
        years = (self.dated("Removing a rate") - epoch) / JULIAN_YEAR
        per_year = change_in_common_terms(rate, self.max_degree)
        error = share * per_year
        if alternative is not None:
            error = per_year - change_in_common_terms(alternative, self.max_degree)
        return dataclasses.replace(
            self.less(np.multiply.outer(years, per_year)), rate_error=RateError(error, epoch)
        )

    def less(self, coefficients: Float[np.ndarray, "*month 2 degree order"]) -> "FieldSeries":
        """The series less stacked C and S, for all months or for each. They are taken as free of error."""
        return dataclasses.replace(self, coefficients=self.coefficients - coefficients)


def _a_day_or_more(spans: Float[np.ndarray, "month 2"]) -> Float[np.ndarray, "month 2"]:
    """The spans, with a day about each that is only an instant."""
    return np.where(np.diff(spans) > 0, spans, spans + np.array([-DAY, DAY]) / 2)


def _refuse_rivals(names: Sequence[str], spans: Float[np.ndarray, "month 2"]) -> None:
    """Refuse two fields of one time. Neighbors may overlap by half and more, as some months of GRACE do."""
    latest = None  # of the fields that begin earlier, the one that ends last
    for this in np.lexsort((-spans[:, 1], spans[:, 0])):
        if latest is not None:
            pair = spans[[latest, this]]
            if pair[:, 1].min() - pair[:, 0].max() >= _SAME_TIME * np.diff(pair).min():
                raise InputError(
                    f"{names[latest]} and {names[this]} cover the same time, about "
                    f"{iso_time(pair[1].mean())[:10]}, which would count twice. Give one of them."
                )
        if latest is None or spans[this, 1] > spans[latest, 1]:
            latest = this
