"""Accelerometer and star camera files as a force."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike

from gracejax.arcs import gridding
from gracejax.errors import InputError
from gracejax.estimation import Unknown
from gracejax.forces import MeasuredAcceleration, SampledAttitude
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, ATTITUDE_PRODUCTS, merged, preferred
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import LINEAR, QUATERNION
from gracejax.io.text import PathLike, listed
from gracejax.sensors.accelerometer import nominal_scale
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY

_ATTITUDE_GAP = 60.0  # s; over that, slerp follows a satellite's turn to well under a milliradian


def read_measured_acceleration(
    data: PathLike | Sequence[PathLike],
    satellite: str,
    scale: ArrayLike | Unknown | None = None,
    bias: ArrayLike | Sequence[float] | Unknown = (0.0, 0.0, 0.0),
) -> MeasuredAcceleration:
    """Read a satellite's ACH1B, ACT1B or ACC1B and its SCA1B from folders, files and archives, as a force.

    The force is `scale @ readings + bias` in the SRF, in m/s^2. Unless it is given, the scale is that of Technical
    Note 2 for GRACE, and one for other satellites. The readings are low-passed to 5 s. `propagate` refuses to cross
    a gap of over 10 s in them, or of over a minute in the attitude.
    """
    catalog = Catalog(listed(data), ACCELEROMETER_PRODUCTS + ATTITUDE_PRODUCTS)
    readings, attitudes = [], []
    for start in catalog.days:
        tables = catalog.read(start)
        if (
            series := merged(preferred(tables, ACCELEROMETER_PRODUCTS, satellite), LINEAR, start)
        ) is not None:
            values, known = gridding.acceleration_on_grid(series)
            readings.append(TimeSeries(start, DAILY.time, values)[known])
        if (series := merged(preferred(tables, ATTITUDE_PRODUCTS, satellite), QUATERNION, start)) is not None:
            attitudes.append(series[np.abs(np.linalg.norm(series.values, axis=1) - 1) < 0.01])
    if not (any(map(len, readings)) and any(map(len, attitudes))):
        missing = "SCA1B" if any(map(len, readings)) else "accelerometer data"
        raise InputError(
            f"There is no {missing} of the satellite {satellite!r}. Check its letter, and the files."
        )
    # At a midnight, the day that begins there has the reading itself.
    measured, attitude = (TimeSeries.merge(parts[::-1], catalog.days[0]) for parts in (readings, attitudes))
    spans = (
        np.array([piece.offset[[0, -1]] for piece in attitude.pieces(_ATTITUDE_GAP)])
        + np.array([-1, 1]) * DAILY.step
    )
    measured = measured[((spans[:, :1] <= measured.offset) & (measured.offset <= spans[:, 1:])).any(axis=0)]
    if len(measured) < 2:
        raise InputError(
            f"The readings and the attitude of {satellite} do not overlap. Give files of the same days."
        )
    unit = attitude.values / np.linalg.norm(attitude.values, axis=1, keepdims=True)
    return MeasuredAcceleration(
        measured.start + measured.offset,
        measured.values,
        SampledAttitude(attitude.start + attitude.offset, unit),
        nominal_scale(satellite)
        if scale is None
        else scale
        if isinstance(scale, Unknown)
        else np.asarray(scale, float),
        bias if isinstance(bias, Unknown) else np.asarray(bias, float),
    )
