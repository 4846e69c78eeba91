"""The water heights of mascons: the means of the global inversion over their patches."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from gracejax.gravity.field import as_dataset
from gracejax.mass.grids import LATITUDE_ATTRIBUTES, LONGITUDE_ATTRIBUTES, Grids, Variables
from gracejax.mass.mascons import Mascons
from gracejax.mass.pixels import pixels
from gracejax.mass.regional import RegionalMass, estimate_mass
from gracejax.mass.series import FieldSeries
from gracejax.mass.split_series import KILOGRAMS_PER_GIGATON
from gracejax.mass.uncertainty import FieldErrors
from gracejax.runtime.workers import Progress


@dataclass(frozen=True)
class MasconSolution:
    """The water height of each mascon in each month."""

    mascons: Mascons
    time: Float[np.ndarray, " month"] | None
    """The middle of each month in GPS seconds, or None if the fields have no dates."""
    height: Float[np.ndarray, "month mascon"]
    """The water height of each mascon, in m."""
    sigma: Float[np.ndarray, "month mascon"]
    """Its standard deviation (m), with all the parts of an `ErrorBudget`."""
    volume: Float[np.ndarray, "month region"]
    """The volume of water in each of the regions that were asked for, in m^3."""
    volume_sigma: Float[np.ndarray, "month region"]
    noise_factor: Float[np.ndarray, " month"]
    """The size of each month's errors over that of the median month."""
    fit: Mapping[str, Float[np.ndarray, "*_step mascon"]] = field(default_factory=dict)
    """The trend and the seasons of each height, under the names of `TrendFit`; empty with too few months."""
    span: Float[np.ndarray, "month 2"] | None = None
    """The GPS seconds at which each month begins and ends."""

    @classmethod
    def from_masses(
        cls, mascons: Mascons, changes: FieldSeries, found: RegionalMass, density: float
    ) -> "MasconSolution":
        """From the masses of the mascons, which those of any further regions follow."""
        own = found[: len(mascons)]
        regions = found[len(mascons) :]
        volume = KILOGRAMS_PER_GIGATON / density
        height = volume / own.area
        return cls(
            mascons,
            changes.time,
            height * own.mass,
            height * own.sigma,
            volume * regions.mass,
            volume * regions.sigma,
            found.weights.noise_factor,
            {} if own.fit is None else own.fit.scaled(height).by_name(),
            changes.span,
        )

    def grids(self) -> Grids:
        """Half-degree maps, in which each pixel has the height of the mascon that holds most of it."""
        owner = self.mascons.owner
        return Grids(
            np.degrees(pixels().latitude[::-1]).round(6),
            np.degrees(pixels().longitude).round(6),
            self.time,
            self.height.astype(np.float32)[:, owner],
            fit={name: values[..., owner] for name, values in self.fit.items()},
            span=self.span,
        )

    def variables(self) -> Variables:
        """The maps and the mascons as NetCDF variables, by the CF conventions."""
        mascons = self.mascons
        latitude, longitude = mascons.centers
        each = ("mascon",)
        monthly = ("field" if self.time is None else "time", "mascon")

        def described(meaning: str, unit: str) -> dict[str, str]:
            return {"long_name": meaning, "units": unit, "coordinates": "mascon_lat mascon_lon"}

        return self.grids().variables() | {
            "mascon": (each, np.arange(len(mascons), dtype=np.int32), {"long_name": "number of the mascon"}),
            "mascon_number": (
                ("lat", "lon"),
                mascons.owner,
                {"long_name": "mascon that holds most of the pixel"},
            ),
            "mascon_lat": (each, latitude, LATITUDE_ATTRIBUTES),
            "mascon_lon": (each, longitude, LONGITUDE_ATTRIBUTES),
            "mascon_cell": (
                each,
                mascons.cell.astype(np.int32),
                described("cell, center or polygon, from 0", "1"),
            ),
            "mascon_area": (each, mascons.area, described("area", "m2")),
            "mascon_land_share": (each, mascons.land_share, described("share of land", "1")),
            "mascon_height": (monthly, self.height, described("equivalent water height", "m")),
            "mascon_sigma": (monthly, self.sigma, described("standard deviation of the water height", "m")),
        }

    def to_xarray(self) -> Any:
        """The solution as an `xarray.Dataset`, like the file of `gracejax mascons`. That package must be installed."""
        return as_dataset(self.variables())


def estimate_mascons(
    mascons: Mascons,
    changes: FieldSeries,
    errors: Callable[[int], FieldErrors] | None = None,
    *,
    regions: Float[np.ndarray, "region mascon"] | None = None,
    density: float = 1000.0,
    progress: Progress = lambda stage, done, total: None,
) -> MasconSolution:
    """The mean water height of each mascon, from unfiltered `changes` of the gravity field by `estimate_mass`.

    `errors` is a function from a month's number to its errors with a normal matrix. `regions` are areas as from
    `Mascons.overlap`, whose volumes are wanted with their sigmas. `density` is that of water in kg/m^3.
    """
    shares = [mascons.shares]
    if regions is not None:
        shares.append(sparse.csr_array(regions / mascons.area) @ mascons.shares)
    found = estimate_mass(changes, sparse.csr_array(sparse.vstack(shares)), errors, progress=progress)
    return MasconSolution.from_masses(mascons, changes, found, density)
