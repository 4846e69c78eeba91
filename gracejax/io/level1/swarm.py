"""Swarm's calibrated accelerometer data, ACCxCAL in NASA's Common Data Format, as the ACC1B that they correspond to."""

import re
from pathlib import Path

import numpy as np

from gracejax.errors import InputError
from gracejax.frames.time import utc_to_gps
from gracejax.io.level1.layouts import LINEAR
from gracejax.io.level1.names import SWARM_NUMBERS
from gracejax.io.level1.table import Level1, tagged
from gracejax.io.text import PathLike

_SIGNATURE = b"\xcd\xf3\x00\x01"
_J2000 = 63113947200000.0  # as a CDF_EPOCH, which counts milliseconds from the year zero
_CENTURY = 100 * 365.25 * 86400e3
_FILL = 9999.0
_VARIABLES = ("time", "a_cal", "flag_val")


def is_cdf(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:  # the reader that follows names the cause
        return False


def _contents(path: PathLike) -> tuple[str, list[np.ndarray]]:
    """The file's title, and those of the variables that it has."""
    try:
        import cdflib
    except ImportError:
        raise InputError(f"{path}: reading CDF needs cdflib. Run: pip install 'gracejax[cdf]'") from None
    try:
        file = cdflib.CDF(Path(path))
        names = [name for name in _VARIABLES if name in file.cdf_info().zVariables]
        return str(file.globalattsget().get("TITLE")), [np.asarray(file.varget(name)) for name in names]
    except Exception:  # cdflib has no error of its own, and fails in many ways
        raise InputError(f"{path}: the CDF file is cut or damaged. Get it again.") from None


def read_swarm_accelerations(path: PathLike) -> Level1:
    """The readings in GPS time, under the satellite's number in SP3. An axis that ESA does not give reads zero.

    A record that ESA marks as invalid, as at a thruster firing, has bit 0 of its `qualflg` set.
    """
    title, variables = _contents(path)
    satellite = re.search(r"_ACC([ABC])CAL_", title)
    if not satellite or len(variables) < len(_VARIABLES):
        raise InputError(
            f"{path} is in NASA's Common Data Format (CDF), but is not Swarm's ACCxCAL. Convert it, as "
            "docs/new-format.md shows."
        )
    epoch, readings, invalid = variables
    fits = epoch.ndim == 1 and readings.shape == (len(epoch), 3) and invalid.shape == epoch.shape
    if not fits or not (np.abs(epoch - _J2000) < _CENTURY).all():
        raise InputError(f"{path}: its times do not match its readings. Get it again.")
    missing = readings == _FILL
    given = ~missing.all(axis=0)
    kept = ~missing[:, given].any(axis=1) & given.any()
    columns = {
        "GRACE_id": np.full(len(epoch), SWARM_NUMBERS[satellite[1]]),
        **dict(zip(LINEAR, np.where(given, readings, 0.0).T, strict=True)),
        "qualflg": (invalid != 0).astype(np.int64),
    }
    return tagged("ACC1B", utc_to_gps((epoch - _J2000) / 1e3), columns, str(path)).where(kept)
