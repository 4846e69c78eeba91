"""From Level-1B products to the inputs of pre-processing, and from its results back to products."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gracejax.io.instruments import observations
from gracejax.io.instruments.housekeeping import THRUSTER_PRODUCTS, firings_of
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, merged, preferred
from gracejax.io.level1.layouts import ANGULAR, LINEAR, QUATERNION, VECTOR
from gracejax.io.level1.products import ANTENNA, series_product
from gracejax.io.level1.soe import SequenceOfEvents
from gracejax.io.level1.table import Level1
from gracejax.preprocessing import Auxiliary, Preprocessed
from gracejax.preprocessing.day import outside
from gracejax.preprocessing.resampling import STEP
from gracejax.sensors import Observations
from gracejax.signal import TimeSeries

AUXILIARY_PRODUCTS = (*ACCELEROMETER_PRODUCTS, "SCA1B", "VKB1B", "THR1B", "MAS1B")
# What a later step of the chain may read, besides the accelerometers.
CHAIN_PRODUCTS = (
    *observations.ORBIT_PRODUCTS,
    *observations.COVARIANCE_PRODUCTS,
    "KBR1B",
    "LRI1B",
    "SCA1B",
    "VKB1B",
    "THR1B",
    "MAS1B",
    "AHK1B",
)
_FILLED = 1  # SCA1B's flag for an interpolated record


def rows_of(table: Level1, chosen: np.ndarray) -> Level1:
    return dataclasses.replace(
        table, columns={name: column[chosen] for name, column in table.columns.items()}
    )


def without_filled_attitudes(tables: Sequence[Level1]) -> list[Level1]:
    """The tables without the attitudes that their producer interpolated, since those are no observations."""
    return [rows_of(t, t["qualflg"] & _FILLED == 0) if t.product == "SCA1B" else t for t in tables]


def vector_of(
    tables: Sequence[Level1], kind: str, satellite: str, start: int, events: SequenceOfEvents | None
) -> Float[np.ndarray, "3"] | None:
    """An antenna's place in the SRF, such as VKB: from its product, else from the events, as in force at noon."""
    vectors = [
        row[0] * row[1:]
        for table in preferred(tables, [f"{kind}1B"], satellite)
        for row in table.series(*VECTOR).values[table.gps_time <= start + 43200]
    ]
    if vectors:
        return vectors[-1]
    stated = events.state(kind, satellite, start + 43200) if events else None
    return np.array(stated) if stated and len(stated) == 3 else None


def phase_centers_of(
    tables: Sequence[Level1],
    names: Sequence[str],
    start: int,
    given: Sequence[float] | np.ndarray | None,
    events: SequenceOfEvents | None,
) -> Float[np.ndarray, "2 3"] | None:
    """The phase centers that are `given`, or else those of VKB1B or the sequence of events, as in force at noon."""
    if given is not None:
        return np.reshape(given, (2, 3))
    centers = [v for name in names if (v := vector_of(tables, "VKB", name, start, events)) is not None]
    return np.array(centers) if len(centers) == 2 else None


def phase_center_products(
    names: Sequence[str], start: int, centers: Float[np.ndarray, "2 3"]
) -> list[Level1]:
    """The VKB1B of both satellites."""
    length = np.linalg.norm(centers, axis=1, keepdims=True)
    return [
        series_product("VKB1B", name, TimeSeries(start, np.zeros(1), vector[None]), VECTOR)
        for name, vector in zip(names, np.c_[length, centers / length], strict=True)
    ]


def auxiliary_of(
    tables: Sequence[Level1],
    day: Observations,
    phase_centers: Sequence[float] | np.ndarray | None = None,
    events: SequenceOfEvents | None = None,
    modeled: Sequence[Level1] = (),
) -> Auxiliary:
    """What the day's products, the sequence of events and the modeled accelerations offer."""
    names, start = [satellite.name for satellite in day.satellites], day.start

    def angular(name: str) -> TimeSeries | None:
        found = (
            merged(preferred(tables, [product], name), ANGULAR, start) for product in ACCELEROMETER_PRODUCTS
        )
        return next((series for series in found if series and series.values.any()), None)  # ACT1B has zeros

    def model(name: str) -> TimeSeries | None:
        return merged(preferred(modeled, ACCELEROMETER_PRODUCTS, name), LINEAR, start)

    def firings(name: str) -> np.ndarray | None:
        return firings_of(tables, name, start)[0] if preferred(tables, THRUSTER_PRODUCTS, name) else None

    return Auxiliary(
        merged(preferred(tables, ["KBR1B"], None), ANTENNA, start) if day.ranging == "kbr" else None,
        phase_centers_of(tables, names, start, phase_centers, events),
        (angular(names[0]), angular(names[1])),
        (model(names[0]), model(names[1])),
        tuple(map(firings, names)),
        np.concatenate([events.maneuvers(name) for name in names]) - start if events else None,
    )


def preprocessed_products(tables: Sequence[Level1], day: Preprocessed) -> list[Level1]:
    """Accelerations and attitudes on the grid, and the ranging that was kept."""
    products, start = [], day.observations.start
    for satellite in day.observations.satellites:
        name = satellite.name
        if series := satellite.acceleration:
            turning = day.angular_accelerations.get(name)
            epochs = np.round(series.offset / STEP).astype(int)
            angular = dict(zip(ANGULAR, turning.values[epochs].T, strict=True)) if turning else {}
            product = preferred(tables, ACCELEROMETER_PRODUCTS, name)[0].product
            products.append(series_product(product, name, series, LINEAR, **angular))
        if series := satellite.attitude:
            epochs = np.round(series.offset / STEP).astype(int)
            flags = np.where(day.attitude_observed[name][epochs], 0, _FILLED)
            products.append(series_product("SCA1B", name, series, QUATERNION, qualflg=flags))
    for product in ("KBR1B", "LRI1B"):
        if found := preferred(tables, [product], None):
            table = _joined(found)
            stated = table.series(*ANTENNA)
            stated = TimeSeries(start, stated.offset + (stated.start - start), stated.values)
            if (
                product == "KBR1B"
                and day.antenna_correction
                and (ours := day.antenna_correction.series(start))
            ):
                values, known = ours.interpolate(stated.offset, 2)
                columns = dict(zip(ANTENNA, np.where(known[:, None], values, stated.values).T, strict=True))
                table = dataclasses.replace(table, columns=table.columns | columns)
            products.append(_kept(table, outside(stated, day.ranging_removed)))
    return products


def _joined(tables: Sequence[Level1]) -> Level1:
    """Several files of one product as one, in order of time."""
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0].columns}
    table = Level1(tables[0].product, columns)
    return rows_of(table, np.unique(table.gps_time, return_index=True)[1])


def _kept(table: Level1, kept: np.ndarray) -> Level1:
    """The records that are kept. A phase break among the removed ones passes to the next that stays."""
    breaks = np.cumsum(table["qualflg"] & 1)[kept]
    table = rows_of(table, kept)
    return dataclasses.replace(
        table, columns=table.columns | {"qualflg": table["qualflg"] | (np.diff(breaks, prepend=0) > 0)}
    )
