"""A simulated day as Level-1A products, with the Level-1B products that their processing needs."""

from collections.abc import Sequence

import numpy as np

from gracejax.io.instruments.gps_products import CODES, CODES_AND_PHASES, PHASES
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.level1.layouts import ANGULAR, LINEAR, QUATERNION, VECTOR
from gracejax.io.level1.products import new_product, satellite_column
from gracejax.io.level1.table import Level1
from gracejax.sensors.microwave import RATE
from gracejax.sensors.ranging import PHASE_CENTERS
from gracejax.simulation import SimulatedDay
from gracejax.simulation.raw_gps import GPS_ANTENNA
from gracejax.simulation.raw_instruments import CLOCK_STRIDE, GPS_STRIDE, STAR_STRIDE, TICKS, RawSatellite

_PHASES, _ACCELERATIONS = 0b11 << 12, 0b111111  # in prod_flag


def _raw(product: str, start: int, ticks: np.ndarray, values: dict) -> Level1:
    tags = {"rcvtime_intg": start + ticks // RATE, "rcvtime_frac": ticks % RATE * (10**6 // RATE)}
    return Level1(
        product, tags | {name: np.broadcast_to(value, ticks.shape) for name, value in values.items()}
    )


def _vector(vector: np.ndarray) -> dict:
    length = np.linalg.norm(vector)
    return dict(zip(VECTOR, [length, *vector / length], strict=True))


def level1a_products(day: SimulatedDay, satellites: Sequence[RawSatellite]) -> list[Level1]:
    """KBR1A, ACC1A, SCA1A, THR1A and GPS1A of each satellite, and its GNV1B, CLK1B, QSA1B, VKB1B and VGN1B."""
    products = [table for table in level1b_products(day) if table.product in ("GNV1B", "LRI1B")]
    start, ticks = day.start, np.arange(len(TICKS))
    for name, raw, center in zip(day.names, satellites, PHASE_CENTERS, strict=True):
        who, known = {satellite_column(name): name}, {"GRACE_id": name}
        # Each day has new ambiguities, so it begins with a phase break.
        flags = {"ant_id": 9, "prod_flag": _PHASES, "qualflg": 0b11 * (ticks == 0)}
        phases = {"K_phase": raw.phases[:, 0], "Ka_phase": raw.phases[:, 1]}
        readings = dict(zip(LINEAR + ANGULAR, raw.accelerations.T, strict=True))
        frame, head = np.nonzero(raw.seeing)
        stars = {"sca_id": head + 1, **dict(zip(QUATERNION, raw.heads[frame, head].T, strict=True))}
        fired = np.flatnonzero(raw.firings)
        on_time = np.round(1e3 * raw.firings[fired]).astype(int)
        sides = {
            "on_time_att_ctrl_1_1": np.maximum(on_time, 0),
            "on_time_att_ctrl_1_3": np.maximum(-on_time, 0),
        }
        mounted = {
            "sca_id": np.arange(len(raw.mountings)) + 1,
            **dict(zip(QUATERNION, raw.mountings.T, strict=True)),
        }
        epoch, column = np.nonzero(raw.tracked)
        tracking = {"prn_id": column + 1, "ant_id": 0, "prod_flag": CODES_AND_PHASES, "qualflg": 0}
        tracking |= dict(zip(CODES + PHASES, raw.gps[epoch, column].T, strict=True))
        products += [
            _raw("KBR1A", start, ticks, who | flags | phases),
            _raw(
                "ACC1A",
                start,
                ticks,
                {"time_ref": "R", **who, "qualflg": 0, "prod_flag": _ACCELERATIONS, **readings},
            ),
            _raw("SCA1A", start, STAR_STRIDE * frame, who | stars | {"sca_mode": 1, "qualflg": 0}),
            _raw(
                "THR1A",
                start,
                RATE * fired,
                {"time_ref": "R", **who, **sides, "qualflg": 0},
            ),
            new_product(
                "CLK1B", start, TICKS[::CLOCK_STRIDE], known | {"eps_time": raw.clock[::CLOCK_STRIDE]}
            ),
            new_product("QSA1B", start, np.zeros(len(raw.mountings)), known | mounted),
            _raw("GPS1A", start, GPS_STRIDE * epoch, who | tracking),
            new_product("VKB1B", start, np.zeros(1), known | _vector(center)),
            new_product("VGN1B", start, np.zeros(1), known | _vector(GPS_ANTENNA)),
        ]
    return products
