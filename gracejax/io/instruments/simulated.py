"""A simulated day as Level-1B products."""

from collections.abc import Sequence

import numpy as np

from gracejax.io.level1.layouts import ANGULAR, LAYOUTS, LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.products import new_product, satellite_column
from gracejax.io.level1.table import Level1
from gracejax.signal.grid import DAILY
from gracejax.simulation import SimulatedDay

_RANGE_BIAS = -150e3
_HOUSEKEEPING_STRIDE = 6


def _housekeeping(name: str, start: int, temperature: np.ndarray) -> Level1:
    """An AHK1B that holds the sensor's temperature alone."""
    epochs = np.arange(0, DAILY.steps, _HOUSEKEEPING_STRIDE)
    bit = [field for field, _ in LAYOUTS["AHK1B"].by_bit].index("tesu")
    fixed = {
        "time_frac": 0,
        "time_ref": "G",
        satellite_column(name): name,
        "qualflg": 0,
        "prod_flag": 1 << bit,
    }
    columns = {column: np.full(len(epochs), value) for column, value in fixed.items()}
    return Level1("AHK1B", {"time_intg": start + DAILY.step * epochs, **columns, "tesu": temperature[epochs]})


def level1b_products(day: SimulatedDay, angular: Sequence[np.ndarray] = ()) -> list[Level1]:
    """GNV1B, ACC1B (GRACE) or ACT1B, SCA1B and AHK1B of each satellite, then KBR1B and any LRI1B.

    `angular` gives each satellite's angular accelerations; those columns are zero otherwise, as in ACT1B.
    """
    products = []
    for name, readings in zip(day.names, day.readings, strict=True):
        kinds = ("GNV1B", "ACC1B" if name in "AB" else "ACT1B", "SCA1B")
        for kind, names, values in zip(
            kinds, (POSITION + VELOCITY, LINEAR, QUATERNION), readings[:3], strict=True
        ):
            columns = dict(zip(names, np.asarray(values)[:-1].T, strict=True))
            if angular and names == LINEAR:
                columns |= dict(zip(ANGULAR, angular[day.names.index(name)][:-1].T, strict=True))
            products.append(
                new_product(kind, day.start, DAILY.time[:-1], {**columns, "GRACE_id": name, "coord_ref": "E"})
            )
        products.append(_housekeeping(name, day.start, np.asarray(readings.temperature)))
    for instrument, series in day.ranging.items():
        offset = day.antenna_offset[:-1] if instrument == "kbr" else np.zeros_like(series.values)
        measured = series.values - offset + [_RANGE_BIAS, 0, 0]
        names = (
            "biased_range",
            "range_rate",
            "range_accl",
            "ant_centr_corr",
            "ant_centr_rate",
            "ant_centr_accl",
        )
        columns = dict(zip(names, np.c_[measured, offset].T, strict=True))
        products.append(new_product(f"{instrument.upper()}1B", day.start, series.offset, columns))
    return products
