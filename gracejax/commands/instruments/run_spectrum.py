"""gracejax spectrum"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gracejax.commands.results import Results
from gracejax.errors import DataWarning, InputError
from gracejax.io import Level1, read_level1
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.gps_products import CODES, PHASES
from gracejax.io.instruments.observations import merged
from gracejax.io.instruments.preprocessed import rows_of
from gracejax.io.level1.layouts import ANGULAR, LINEAR, POSITION, QUATERNION, VELOCITY
from gracejax.io.tables import write_numbers
from gracejax.io.text import PathLike
from gracejax.preprocessing.resampling import same_sign
from gracejax.report.spectrum_report import spectrum_report
from gracejax.sensors import Accelerometer, GpsReceiver, KBand, Laser, MicrowaveLink, Positions, StarCamera
from gracejax.sensors.angular_accelerometer import AngularAccelerometer
from gracejax.sensors.gps import STEP as GPS_STEP
from gracejax.sensors.microwave import CARRIERS, WRAP, oscillator_asd
from gracejax.settings.spectrum import SpectrumSettings
from gracejax.signal import TimeSeries
from gracejax.signal.gapped_spectra import logarithmic_spectrum, welch_spectrum

_RANGES = ("biased_range", "range_rate", "range_accl")
_PHASES = ("K_phase", "Ka_phase")


class _Quantity(NamedTuple):
    unit: str = ""
    differences: int = 0
    specification: Callable[[np.ndarray], Any] | None = None


def _quantity(product: str, column: str) -> _Quantity:
    if column in _RANGES:
        order, ranging = _RANGES.index(column), Laser() if product == "LRI1B" else KBand()
        return _Quantity(
            ("m", "m/s", "m/s²")[order], 3 - order, lambda f: (2 * np.pi * f) ** order * ranging.range_asd(f)
        )
    for names, unit, instrument in (
        (LINEAR, "m/s²", Accelerometer()),
        (ANGULAR, "rad/s²", AngularAccelerometer()),
    ):
        if column in names:
            axis = (
                names.index(column) + product.endswith("1A")
            ) % 3  # Level 1A's x, y, z are the SRF's y, z, x
            return _Quantity(unit, 0, lambda f: instrument.asd(f)[axis])  # noqa: B023
    if column in _PHASES:  # one way, where the noise of the two oscillators does not cancel
        carrier, system = CARRIERS[0, _PHASES.index(column)], MicrowaveLink().system_noise
        return _Quantity("cycles", 3, lambda f: np.hypot(np.sqrt(2) * carrier * oscillator_asd(f), system))
    if product.startswith("GPS") and column in CODES + PHASES:
        sigma = GpsReceiver().code_sigma if column in CODES else GpsReceiver().phase_sigma
        return _Quantity("m", 4, lambda f: np.full(len(f), sigma * np.sqrt(2 * GPS_STEP)))
    if column in QUATERNION:
        return _Quantity("", 2, lambda f: StarCamera().asd(f)[0] / 2)
    if column in POSITION:
        return _Quantity("m", 4, lambda f: Positions().asd(f)[0])
    return _Quantity("m/s", 4) if column in VELOCITY else _Quantity()


def _column(table: Level1, settings: SpectrumSettings) -> TimeSeries:
    """The records that hold the column, less those at a phase break, without sign flips and wraps."""
    name = settings.column
    if table[name].dtype.kind not in "fiu":
        raise InputError(f"{table.source}: {name} holds text. Give a column of numbers.")
    chosen = ~np.ma.getmaskarray(table[name])
    if name in _RANGES:
        chosen &= table["qualflg"] & 1 == 0
    if table.product == "SCA1A":
        chosen &= table["sca_id"] == settings.head
    if table.product in ("GPS1A", "GPS1B"):
        if settings.prn not in (numbers := np.unique(table["prn_id"]).tolist()):
            raise InputError(f"{table.source} holds the GPS satellites {numbers}. Choose one with --prn.")
        chosen &= table["prn_id"] == settings.prn
    if name in _PHASES + PHASES:
        chosen &= table["qualflg"] & 0b1111 == 0
    table, names = rows_of(table, chosen), QUATERNION if name in QUATERNION else (name,)
    series = merged([table], names, int(table.gps_time[0])) if len(table) else None
    if series is None:
        raise InputError(f"{table.source}: no record has a value of {name}. Give another column.")
    if 2 * len(np.unique(table.series(name).offset)) <= len(table):
        message = f"{table.source}: several sensors share each epoch of {name}, and the first is taken."
        warnings.warn(message, DataWarning, stacklevel=2)
    values = same_sign(series.values) if name in QUATERNION else series.values
    if name in _PHASES:
        values = np.unwrap(values, period=WRAP, axis=0)
    return TimeSeries(series.start, series.offset, values[:, names.index(name)])


def spectrum(file: PathLike | None = None, *, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Write welch.csv and logarithmic.csv: frequency, ASD and any specification; returns the summary."""
    settings = load_settings(SpectrumSettings, config, {"file": file} | flags)
    with Results(settings, ["welch.csv", "logarithmic.csv"]) as results:
        table = read_level1(settings.file, settings.product, settings.satellite)
        results.record_inputs([settings.file])
        series, (unit, differences, specification) = (
            _column(table, settings),
            _quantity(table.product, settings.column),
        )
        differences = differences if settings.differences is None else settings.differences
        try:
            estimates = {
                "Welch": welch_spectrum(series, settings.segment, differences),
                "logarithmic": logarithmic_spectrum(series, settings.points, differences),
            }
        except InputError as error:
            raise InputError(f"{table.source}: {error}") from None
        arrays = {}
        for name, (frequency, asd) in estimates.items():
            columns = arrays[name.lower()] = {"frequency": frequency, "asd": asd}
            if specification:
                columns["specification"] = np.asarray(specification(frequency))
            write_numbers(results.path(f"{name.lower()}.csv"), columns, 9)
        summary = {
            "product": table.product,
            "column": settings.column,
            "unit": unit,
            "samples": len(series),
            "step": series.step,
            "gaps": len(series.pieces()) - 1,
            "differences": differences,
            "standard_deviation": series.values.std(),
        }
        title = f"{table.product} {settings.column}"
        return results.finish(
            summary, arrays, lambda: spectrum_report(title, series, estimates, specification, unit)
        )
