"""The rows of an arc's measurements and priors, one below the other."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.arcs.variational.band_limit import Compressed
from gracejax.arcs.variational.columns import Pieces
from gracejax.arcs.variational.variations import Placed, RowCovariance
from gracejax.arcs.variational.whitening import RowFilter
from gracejax.estimation.linear_algebra import gram_root
from gracejax.frames.environment import Series


class Segments(eqx.Module):
    """Each segment's compressed rows, for the columns that are not empty."""

    segments: tuple[Compressed, ...]
    source: tuple[int, ...] = eqx.field(static=True)
    """For each of all columns, its index among those. That of an empty one lies beyond them."""
    rough: int = eqx.field(static=True)
    """How many columns may reach beyond the band, the residual among them.

    Each segment gets a row for each, so that days look alike.
    """
    covariance: RowCovariance | None

    def whole(self, band: int) -> tuple[Compressed, Compressed]:
        """The rows within a `band` of so many, and those beyond it, with zeros in the other columns."""

        def parted(segments: Sequence[Array]) -> tuple[Array, Array]:
            inside, rest = jnp.split(jnp.stack(segments), [band], axis=1)
            padding = [(0, 0), (0, max(self.rough - rest.shape[1], 0))] + [(0, 0)] * (rest.ndim - 2)
            return inside.reshape(-1, *rest.shape[2:]), jnp.pad(rest, padding).reshape(-1, *rest.shape[2:])

        columns, residual = map(parted, zip(*self.segments, strict=True))
        inside, beyond = (jnp.take(rows, np.array(self.source), 1, fill_value=0) for rows in columns)
        return Compressed(inside, residual[0]), Compressed(beyond, residual[1])


class MeasuredRows(NamedTuple):
    """A measurement on its way into a block."""

    filter: RowFilter
    measured: tuple[Pieces, Array] | Segments
    """Its columns and residual, which are still to be filtered unless they are compressed."""
    weight: Float[Series, " epoch"]
    channels: int
    first_group: int
    groups: int


class Stacked(NamedTuple):
    residual: Float[Array, " row"]
    local: Float[Array, "row own"]
    dense: Float[Array, "_observed shared"]
    group: Array
    counts: Float[Array, " group"]
    leading: int
    """The number of rows that see the harmonics."""
    covariances: list[Placed]


@eqx.filter_jit
def stacked_rows(
    measurements: Sequence[MeasuredRows],
    prior_scale: Float[Series, " own"],
    own: Float[Series, " own"],
    prior_group: Series,
    groups: int,
    has_harmonics: bool,
) -> Stacked:
    leading: list[tuple[Compressed, MeasuredRows]] = []
    trailing: list[tuple[Compressed, MeasuredRows]] = []
    for part in measurements:
        if isinstance(part.measured, Segments):
            rows, rest = part.measured.whole(part.filter.along[0].shape[1])  # type: ignore[index]
            trailing.append((rest, part))
        else:
            columns, residual = part.measured
            rows = Compressed(part.filter(columns.assembled()), part.filter(residual[..., None])[:, 0])
            if not has_harmonics and len(rows.residual) > 2 * part.groups * (rows.columns.shape[1] + 1):
                both = jnp.column_stack(rows).reshape(part.groups, -1, rows.columns.shape[1] + 1)
                fewer = jnp.concatenate(lax.map(gram_root, both))
                rows = Compressed(fewer[:, :-1], fewer[:, -1])
        leading.append((rows, part))

    parts, size = [rows for rows, _ in leading + trailing], len(own)
    observed, lengths = (
        jnp.concatenate([rows.columns for rows in parts]),
        [len(rows.residual) for rows in parts],
    )
    group = [
        part.first_group + np.arange(length) * part.groups // length
        for length, (_, part) in zip(lengths, leading + trailing, strict=True)
    ]
    readings = [
        part.channels * (part.weight > 0).reshape(part.groups, -1).sum(axis=1) for part in measurements
    ]
    count = jnp.concatenate(readings).astype(float)
    return Stacked(
        jnp.concatenate([*(rows.residual for rows in parts), -prior_scale * own]),
        jnp.concatenate([observed[:, :size], jnp.diag(prior_scale)]),
        observed[:, size:],
        jnp.concatenate([*group, prior_group]),
        jnp.pad(count, (0, groups - len(count))).at[prior_group].add(prior_scale > 0),
        sum(lengths[: len(leading)]),
        _placed_covariances(measurements, lengths),
    )


def _placed_covariances(measurements: Sequence[MeasuredRows], lengths: Sequence[int]) -> list[Placed]:
    """The covariances of compressed rows, from the `lengths` of all leading parts and then of the trailing ones."""
    places = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    trailing, found = iter(places[len(measurements) :]), list[Placed]()
    for part, inside in zip(measurements, places, strict=False):
        if isinstance(part.measured, Segments) and (covariance := part.measured.covariance) is not None:
            segments, rows, _ = covariance.projection.shape
            both = np.c_[inside.reshape(segments, -1), next(trailing).reshape(segments, -1)]
            found.append((covariance, both[:, :rows]))
    return found
