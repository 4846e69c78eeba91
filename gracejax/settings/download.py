"""Settings of the download."""

from pathlib import Path
from typing import ClassVar

from gracejax.settings.base import Date, ResultCommand, setting


class DownloadSettings(ResultCommand):
    """Bring GRACE-FO Level-1B archives and background models into a cache."""

    command: ClassVar[str] = "download"

    start: Date = setting(..., "First day.")
    end: Date = setting(..., "Last day.")
    cache: Path | None = setting(
        None, "Where the files are kept; data/ in gracejax's cache folder if not given."
    )
    base_url: str = setting(
        "https://isdc-data.gfz.de/grace-fo", "GFZ's open directory, or a mirror of it.", pattern="^https?://"
    )
    laser: bool = setting(False, "Also the archives of laser ranging.")
    dealiasing: bool = setting(False, "Also AOD1B RL07.")
    ocean_tides: bool = setting(False, "Also FES2004.")
    ocean_tides_url: str = setting(
        "https://iers-conventions.obspm.fr/content/chapter6/additional_info/tidemodels/fes2004_Cnm-Snm.dat",
        "Its address.",
        pattern="^https?://",
    )
    retries: int = setting(4, "How often a failed transfer is tried again.", ge=0, le=10)
