"""Settings of the download."""

from pathlib import Path
from typing import ClassVar

from gracejax.settings.addresses import Address
from gracejax.settings.base import Date, ResultCommand, setting


class DownloadSettings(ResultCommand):
    """Bring Level-1B archives of GRACE or GRACE-FO, background models and monthly fields into a cache."""

    command: ClassVar[str] = "download"

    start: Date = setting(..., "First day. It decides between GRACE and GRACE-FO.")
    end: Date = setting(..., "Last day.")
    cache: Path | None = setting(
        None, "Folder in which the files are kept; data/ in gracejax's cache folder if not given."
    )
    base_url: Address = setting(
        "https://isdc-data.gfz.de/grace-fo",
        "GFZ's open directory for GRACE-FO, or a mirror of it. For GRACE, a final -fo is dropped from it.",
    )
    graz_url: Address = setting(
        "https://ftp.tugraz.at/pub/ITSG", "TU Graz's open directory, or a mirror of it."
    )
    level1b: bool = setting(True, "Fetch the Level-1B archives.")
    laser: bool = setting(False, "Fetch the archives of laser ranging.")
    kinematic_orbits: bool = setting(False, "Fetch TU Graz's kinematic orbits and their covariances.")
    dealiasing: bool = setting(False, "Fetch the de-aliasing product AOD1B RL07.")
    ocean_tides: bool = setting(False, "Fetch the ocean tide model FES2004.")
    ocean_tides_url: Address = setting(
        "https://iers-conventions.obspm.fr/content/chapter6/additional_info/tidemodels/fes2004_Cnm-Snm.dat",
        "Address of FES2004.",
    )
    ocean_atlas: str | None = setting(
        None,
        "Fetch this atlas of ocean tides from TU Graz, such as FES2014b.",
        pattern=r"^[A-Za-z0-9][\w.-]*$",
    )
    atmospheric_atlas: str | None = setting(
        None, "Fetch this atlas of air tides from TU Graz, such as TiME22.", pattern=r"^[A-Za-z0-9][\w.-]*$"
    )
    atmospheric_tides: bool = setting(
        False,
        "Fetch air tides: with --dealiasing those of TiME22, which go with it, and else the twelve of AOD1B RL06.",
    )
    monthly_fields: bool = setting(
        False, "Fetch TU Graz's monthly fields to degree 96, for the months of the period."
    )
    technical_notes: bool = setting(
        False, "Fetch Technical Notes 13 (CSR's) and 14. They grow, so they are fetched anew each time."
    )
    retries: int = setting(4, "How often a failed transfer is tried again.", ge=0, le=10)
