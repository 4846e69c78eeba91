"""What the name of a Level-1 file says about its content."""

import re
from typing import Literal, NamedTuple

from gracejax.io.ledger import short_name
from gracejax.io.text import PathLike

ORBIT_PRODUCTS = ("GNV1B", "GNI1B")
# Swarm's files that a run must ask for by these names. They serve a calibration, and would spoil a gravity field.
ONE_AXIS = "Swarm's ACCxCAL"
COARSE_ORBIT = "TU Delft's densities"
SP3_LETTERS = {"L09": "A", "L10": "B", "L64": "C", "L65": "D"}
GRAZ_LETTERS = {"GRACE-1": "A", "GRACE-2": "B", "GRACEFO-1": "C", "GRACEFO-2": "D"}
SWARM_NUMBERS = {"A": "L47", "B": "L48", "C": "L49"}
Origin = Literal["jpl", "kinematic", "reduced-dynamic", "density", "other"]

_DATE = r"(\d{4}-\d\d-\d\d)"
_JPL = re.compile(
    rf"([A-Z]{{3}}1[AB])_{_DATE}_([A-Z]|L\d\d)_(\d\d)(\.(?:txt|dat|asc)(?:\.gz)?)?", re.IGNORECASE
)
_SWARM = re.compile(r"SW_\w{4}_ACC([ABC])CAL_2__(\d{4})(\d\d)(\d\d)T\w+_(\d{4})\.cdf", re.IGNORECASE)
_DELFT = re.compile(r"S([ABC])_DNS_\w+\.(?:zip|txt)", re.IGNORECASE)
_GRAZ = re.compile(rf"([^_.]+)_([a-z]+)_{_DATE}\.txt(?:\.gz)?", re.IGNORECASE)
_GRAZ_PRODUCTS: dict[str, tuple[str, Origin]] = {
    "kinematicorbit": ("GNI1B", "kinematic"),
    "kinematicorbitcovariance": ("covariance", "kinematic"),
    "reduceddynamicorbit": ("GNI1B", "reduced-dynamic"),
    "attitude": ("SCA1B", "reduced-dynamic"),
    "nonconservativeforces": ("ACC1B", "reduced-dynamic"),
}


class Name(NamedTuple):
    product: str
    date: str
    satellite: str
    """JPL's letter if it has one; X and Y stand for the pairs."""
    origin: Origin
    """TU Graz's attitude and non-conservative forces go with its reduced-dynamic orbit."""
    release: str = ""


def parse_name(source: str) -> Name | None:
    """The parts of a name as JPL, TU Graz or ESA gives it; None for any other name."""
    name = short_name(source)
    if (match := _JPL.fullmatch(name)) and (match[5] or "::" in source):  # members of HDF5 have no suffix
        satellite = match[3].upper()
        return Name(match[1].upper(), match[2], SP3_LETTERS.get(satellite, satellite), "jpl", match[4])
    if match := _SWARM.fullmatch(name):
        return Name(
            "ACC1B", "-".join(match.group(2, 3, 4)), SWARM_NUMBERS[match[1].upper()], "other", match[5]
        )
    if (match := _GRAZ.fullmatch(name)) and match[2].lower() in _GRAZ_PRODUCTS:
        product, origin = _GRAZ_PRODUCTS[match[2].lower()]
        return Name(product, match[3], GRAZ_LETTERS.get(match[1].upper(), match[1]), origin)
    return None


def delft_satellite(source: PathLike) -> str | None:
    """The number of the Swarm satellite whose densities TU Delft publishes under this name, if any."""
    match = _DELFT.fullmatch(short_name(source))
    return SWARM_NUMBERS[match[1].upper()] if match else None
