"""A simulated day as Level-1B products."""

import numpy as np

from gracejax.io.level1_layouts import LINEAR, POSITION, QUATERNION, VELOCITY, ascii_names
from gracejax.io.level1_table import Level1
from gracejax.simulation import SimulatedDay
from gracejax.simulation.instruments import TIME

_RANGE_BIAS = -150e3


def _product(product: str, start: int, offset: np.ndarray, values: dict[str, np.ndarray | str]) -> Level1:
    """JPL's columns, zero where `values` has none."""
    columns = {}
    for name in ascii_names(product):
        value = values.get(name, 0 if name in ("qualflg", "sca_id") or name.endswith("SNR") else 0.0)
        key = "GRACEFO_id" if name == "GRACE_id" and value not in ("A", "B") else name
        columns[key] = np.broadcast_to(value, offset.shape)
    return Level1(product, columns | {"gps_time": start + offset.astype(np.int64)})


def level1b_products(day: SimulatedDay) -> list[Level1]:
    """GNV1B, ACC1B (GRACE) or ACT1B, and SCA1B of each satellite, then KBR1B and any LRI1B."""
    products = []
    for name, readings in zip(day.names, day.readings, strict=True):
        kinds = ("GNV1B", "ACC1B" if name in "AB" else "ACT1B", "SCA1B")
        for kind, names, values in zip(
            kinds, (POSITION + VELOCITY, LINEAR, QUATERNION), readings, strict=True
        ):
            columns = dict(zip(names, np.asarray(values)[:-1].T, strict=True))
            products.append(
                _product(kind, day.start, TIME[:-1], {**columns, "GRACE_id": name, "coord_ref": "E"})
            )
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
        products.append(_product(f"{instrument.upper()}1B", day.start, series.offset, columns))
    return products
