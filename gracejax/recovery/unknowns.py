"""The field and the sensors that the options of a recovery ask for, with their unknowns."""

import math
from collections.abc import Sequence

import numpy as np

from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.data.constants import DAY
from gracejax.estimation import Noise, Unknown, VarianceGroup, WhiteNoise
from gracejax.forces import Harmonics
from gracejax.gravity import GravityField, Numbering
from gracejax.sensors import PositionSensor, RangeRateSensor
from gracejax.settings import RecoveryOptions
from gracejax.signal import Periodic, Spline, TimeBasis, Trend, Windows
from gracejax.signal.grid import DAILY

RANGE_RATE, POSITION, VARIATION = "range_rate", "position", "gravity_variation"
_LASER_SCALE_SIGMA, _LASER_OFFSET_SIGMA = 1e-4, 1e-2  # the second in s; both are far above any real error


def _kaula(degrees: Numbering, name: str) -> dict:
    """The prior of Kaula's rule, 1e-5 / n^2, with a factor that may sink to the size of any signal."""
    return {
        "sigma": 1e-5 / np.maximum(degrees.index[1], 1) ** 2,
        "variance": VarianceGroup(name, least=1e-20, reluctance=1e-3),
    }


def variation_basis(options: RecoveryOptions) -> TimeBasis | None:
    """The time basis of the trend and annual terms that the options ask for, if any."""
    if options.trend and options.annual:
        return Trend() + Periodic()
    return Trend() if options.trend else Periodic() if options.annual else None


def variation_degrees(options: RecoveryOptions) -> Numbering:
    """The coefficients that have those terms."""
    highest = options.max_degree if options.variation_degree is None else options.variation_degree
    return Numbering(options.min_degree, highest)


def harmonics(reference: GravityField, options: RecoveryOptions) -> list[Harmonics]:
    """The reference plus a static correction, then any trend and annual terms."""
    regularized, degrees = (
        options.regularization == "kaula",
        Numbering(options.min_degree, options.max_degree),
    )
    padded = reference.with_max_degree(max(reference.max_degree, options.max_degree))
    static = Harmonics(
        degrees.min_degree, degrees.max_degree, padded, **(_kaula(degrees, "kaula") if regularized else {})
    )
    found = [static]
    if (basis := variation_basis(options)) is not None:
        degrees = variation_degrees(options)
        constants = GravityField(np.zeros((1, 1)), np.zeros((1, 1)), reference.gm, reference.radius)
        prior = _kaula(degrees, "kaula_variation") if regularized else {}
        found.append(
            Harmonics(degrees.min_degree, degrees.max_degree, constants, name=VARIATION, basis=basis, **prior)
        )
    return found


def position_sensor(satellite: str, options: RecoveryOptions) -> PositionSensor:
    """The sensor of a satellite's positions. Its sigma has a floor, as smooth orbits would be overweighted."""
    noise: Noise = WhiteNoise(options.position_sigma)
    if options.position_spectrum == "estimated":
        noise = EstimatedSpectrum.white(
            options.position_sigma, options.position_step, 3, options.position_floor
        )
    least = (options.position_floor / options.position_sigma) ** 2
    return PositionSensor(satellite, noise, variance=VarianceGroup(POSITION, least, by_segment=True))


def range_rate_sensor(
    pair: Sequence[str], noise: Noise, options: RecoveryOptions, tag_offset: float | None = None
) -> RangeRateSensor:
    """The sensor of a pair's range rate. Its unknowns are named after the pair, as in `C-D:antenna_center`.

    If the time tags are late by about `tag_offset` seconds, that is estimated too.
    """
    prefix, found = "-".join(pair), {}

    def daily(name: str, sigma: float, **more: object) -> Unknown:
        return Unknown(f"{prefix}:{name}", sigma=sigma, per_arc=True, optional=True, **more)  # type: ignore[arg-type]

    if options.antenna_centers:
        axes = tuple(f"{satellite}_{axis}" for satellite in pair for axis in "xyz")
        name = f"{prefix}:antenna_center"
        found["antenna_centers"] = Unknown(name, np.zeros((2, 3)), options.antenna_sigma, components=axes)
    if options.laser_scale:
        found["scale"] = daily("laser_scale", _LASER_SCALE_SIGMA)
    if options.laser_time_offset:
        found["time_offset"] = daily("laser_time_offset", _LASER_OFFSET_SIGMA)
    elif tag_offset is not None:
        found["time_offset"] = daily("time_offset", 10 * abs(tag_offset))
    interval, sigma = options.range_rate_term_interval, options.range_rate_term_sigma
    if options.range_rate_terms != "none":
        edges = np.arange(math.ceil(DAY / interval) + 1) * interval - DAILY.step / 2  # between the epochs
        windows = Windows(np.c_[edges[:-1], edges[1:]], 0 if options.range_rate_terms == "bias" else 1)
        found["bias"] = daily("range_rate_bias", sigma, basis=windows)
    if options.range_rate_terms == "periodic":
        waves = {"value": np.zeros(2), "basis": Spline(0, interval), "components": ("cosine", "sine")}
        found["once_per_revolution"] = daily("range_rate_periodic", sigma, **waves)
    return RangeRateSensor(pair, noise, **found, variance=VarianceGroup(RANGE_RATE, by_segment=True))
