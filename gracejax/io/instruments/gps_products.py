"""GPS1A as the input of the GPS chain, and its results as GPS1B and as an orbit."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gracejax.io.instruments.level1a import holding
from gracejax.io.instruments.observations import merged, preferred
from gracejax.io.instruments.preprocessed import rows_of
from gracejax.io.level1.layouts import POSITION
from gracejax.io.level1.products import satellite_column, series_product
from gracejax.io.level1.sp3 import COVARIANCE
from gracejax.io.level1.table import Level1
from gracejax.preprocessing.gps_chain import TIME, Channel, Passes
from gracejax.sensors.gps import rises
from gracejax.signal import TimeSeries

CODES, PHASES = ("CA_range", "L1_range", "L2_range"), ("CA_phase", "L1_phase", "L2_phase")
CODES_AND_PHASES = 0b111111  # in prod_flag
_PHASE_BREAK, _BREAK_OR_SLIP, _WEAK = 0b11, 0b1111, 0b110000  # in qualflg
_NAVIGATION_ANTENNA = 0


def channels_of(tables: Sequence[Level1], satellite: str, start: int) -> dict[int, Channel]:
    """The navigation antenna's records by PRN, less those that are flagged as weak."""
    found = [rows_of(t, t["ant_id"] == _NAVIGATION_ANTENNA) for t in preferred(tables, ["GPS1A"], satellite)]
    channels = {}
    for number in sorted({int(number) for table in found for number in np.unique(table["prn_id"])}):
        own = [rows_of(table, table["prn_id"] == number) for table in found]
        strong = [rows_of(table, table["qualflg"] & _WEAK == 0) for table in own]
        code, phase = (merged(holding(strong, names), names, start) for names in (CODES, PHASES))
        if code and phase:
            breaks = [(t.gps_time - start + t.time_offset)[t["qualflg"] & _BREAK_OR_SLIP > 0] for t in own]
            channels[number] = Channel(code, phase, np.concatenate(breaks))
    return channels


def gps1b_product(satellite: str, start: int, passes: Passes) -> Level1:
    epoch, column = np.nonzero(passes.visible)
    columns = {
        "rcvtime_intg": start + TIME[epoch].astype(np.int64),
        "rcvtime_frac": 0,
        satellite_column(satellite): satellite,
        "prn_id": passes.numbers[column],
        "ant_id": _NAVIGATION_ANTENNA,
        "prod_flag": CODES_AND_PHASES,
        "qualflg": _PHASE_BREAK * np.asarray(rises(passes.visible))[epoch, column],
        **dict(zip(CODES + PHASES, passes.values[epoch, column].T, strict=True)),
    }
    return Level1("GPS1B", {name: np.broadcast_to(value, epoch.shape) for name, value in columns.items()})


def kinematic_product(satellite: str, orbit: TimeSeries) -> Level1:
    """GNV1B without velocities, and with the covariances in six further columns."""
    covariance: Float[np.ndarray, "6 epoch"] = orbit.values[:, 3:].T
    errors = dict(zip((f"{name}_err" for name in POSITION), np.sqrt(covariance[:3]), strict=True))
    positions = TimeSeries(orbit.start, orbit.offset, orbit.values[:, :3])
    table = series_product("GNV1B", satellite, positions, POSITION, coord_ref="E", **errors)
    return Level1("GNV1B", table.columns | dict(zip(COVARIANCE, covariance, strict=True)))
