"""Step two of the calibration: a recovery from accelerometer data that step one has calibrated."""

import dataclasses

import equinox as eqx
import numpy as np

from gracejax.recovery.arc import Arc, SatelliteArc
from gracejax.recovery.parameters import AccelerometerScale


def with_unit_scales(arc: Arc) -> Arc:
    """The scales start from one, so that GRACE's published ones are not applied a second time."""

    def reset(satellite: SatelliteArc) -> SatelliteArc:
        parameters = tuple(
            eqx.tree_at(lambda scale: scale.nominal, p, np.eye(3)) if isinstance(p, AccelerometerScale) else p
            for p in satellite.parameters
        )
        return dataclasses.replace(satellite, parameters=parameters)

    return dataclasses.replace(arc, satellites=(reset(arc.satellites[0]), reset(arc.satellites[1])))
