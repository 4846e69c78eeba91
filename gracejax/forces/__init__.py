"""Force models: pure JAX functions of the satellite's state, with their parameters as pytree leaves."""

from gracejax.forces.atmosphere import Air, AnalyticAtmosphere, Atmosphere, SampledAtmosphere
from gracejax.forces.burn import Burn
from gracejax.forces.dealiasing import Dealiasing
from gracejax.forces.drag import Drag
from gracejax.forces.earth_radiation import EarthRadiation, GriddedOptics, ZonalOptics
from gracejax.forces.force import Force, State
from gracejax.forces.gas_surface import (
    EnergyDependent,
    FixedCoefficient,
    Flow,
    GasSurface,
    Hyperthermal,
    QuasiSpecular,
    SchaafChambre,
)
from gracejax.forces.harmonics import Harmonics
from gracejax.forces.measured import MeasuredAcceleration
from gracejax.forces.msis import Msis
from gracejax.forces.ocean_tides import OceanTides
from gracejax.forces.plates import Plates
from gracejax.forces.pole_tides import OceanPoleTide, SolidPoleTide
from gracejax.forces.relativity import DeSitter, LenseThirring, Schwarzschild
from gracejax.forces.short_period import ShortPeriodProcess, TideErrors
from gracejax.forces.short_period_gravity import ShortPeriodGravity
from gracejax.forces.solar_pressure import SolarPressure
from gracejax.forces.solid_tides import SolidTides
from gracejax.forces.spacecraft import Pointing, SampledAttitude, Spacecraft
from gracejax.forces.sphere import AlongTrack, SpherePressure
from gracejax.forces.standard import iers2010_forces
from gracejax.forces.static_gravity import StaticGravity
from gracejax.forces.surface import SurfaceModel
from gracejax.forces.third_body import ThirdBody
from gracejax.forces.time_variable_gravity import TimeVariableGravity

__all__ = [
    "Air",
    "AlongTrack",
    "AnalyticAtmosphere",
    "Atmosphere",
    "Burn",
    "DeSitter",
    "Dealiasing",
    "Drag",
    "EarthRadiation",
    "EnergyDependent",
    "FixedCoefficient",
    "Flow",
    "Force",
    "GasSurface",
    "GriddedOptics",
    "Harmonics",
    "Hyperthermal",
    "LenseThirring",
    "MeasuredAcceleration",
    "Msis",
    "OceanPoleTide",
    "OceanTides",
    "Plates",
    "Pointing",
    "QuasiSpecular",
    "SampledAtmosphere",
    "SampledAttitude",
    "SchaafChambre",
    "Schwarzschild",
    "ShortPeriodGravity",
    "ShortPeriodProcess",
    "SolarPressure",
    "SolidPoleTide",
    "SolidTides",
    "Spacecraft",
    "SpherePressure",
    "State",
    "StaticGravity",
    "SurfaceModel",
    "ThirdBody",
    "TideErrors",
    "TimeVariableGravity",
    "ZonalOptics",
    "iers2010_forces",
]
