"""Where the data centers keep what `download` brings."""

from collections.abc import Iterator
from typing import NamedTuple

from gracejax.errors import InputError
from gracejax.io.level1.names import GRAZ_LETTERS
from gracejax.io.models.aod1b_tides import WAVES
from gracejax.io.models.tide_atlas import TABLES
from gracejax.settings.addresses import credentials_in, public
from gracejax.settings.download import DownloadSettings

_MISSIONS = {"GRACE": ("2002-03-17", "2017-10-31"), "GRACE-FO": ("2018-05-22", "9999")}
_TRANSPLANT = "2016-11-13", "2017-06-29"  # GRACE B's accelerometer was off, and one archive stands in for it


class Wanted(NamedTuple):
    use: str
    """The cache's subfolder."""
    urls: list[str]
    """Addresses that can stand in for each other, the best first."""
    without: str | None = "It is left out."
    """What the user is told if none is there; None makes that an error."""
    grows: bool = False
    """Whether the file gets longer with time, so that the cache serves it only while the server does not."""

    @property
    def names(self) -> list[str]:
        """The name of the file at each of the `urls`."""
        return [public(url).rpartition("/")[2] for url in self.urls]


def mission_of(first: str, last: str) -> str:
    for mission, (launch, end) in _MISSIONS.items():
        if launch <= first <= last <= end:
            return mission
    raise InputError(
        "GRACE flew from {} to {}, and GRACE-FO data begin on {}. Give a --start and an --end, not before it, "
        "within one mission.".format(*_MISSIONS["GRACE"], _MISSIONS["GRACE-FO"][0])
    )


def wanted_files(settings: DownloadSettings, days: list[str], day_after: str) -> Iterator[Wanted]:
    """The files to download, except for the fields of atlases, which the first table of each atlas names."""
    mission, months = mission_of(days[0], days[-1]), sorted({day[:7] for day in days})
    for name in ("base_url", "graz_url"):
        if "?" in (address := getattr(settings, name)).replace(credentials_in(address), ""):
            raise InputError(
                f"--{name.replace('_', '-')} names a folder, so it takes no query. Remove all from the ?."
            )
    follow_on, graz = settings.base_url.rstrip("/"), settings.graz_url.rstrip("/")
    grace = follow_on.removesuffix("-fo")
    base = grace if mission == "GRACE" else follow_on
    if settings.level1b:
        instruments = f"{base}/Level-1B/JPL/INSTRUMENT"
        yield from (
            _grace(instruments, days, months)
            if mission == "GRACE"
            else _follow_on(instruments, days, settings.laser)
        )
    if settings.kinematic_orbits:
        yield from _kinematic_orbits(graz, mission, days)
    for day in (*days, day_after) if settings.dealiasing else ():  # the last hours reach into the next file
        yield Wanted("aod1b", [f"{base}/Level-1B/GFZ/AOD/RL07/{day[:4]}/AOD1B_{day}_X_07.asc.gz"])
    if settings.ocean_tides:
        yield Wanted("tides", [settings.ocean_tides_url])
    for wave in WAVES if settings.atmospheric_tides and not settings.dealiasing else ():
        url = f"{grace}/Level-1B/GFZ/AOD/RL06/TIDES/AOD1B_ATM_{wave}_06.asc"
        yield Wanted("aod1b-tides", [f"{url}.gz", url])
    for name in atlas_names(settings).values():
        for table in TABLES:
            yield Wanted(name, [f"{graz}/oceanAndAtmosphericTides/models/{name}/{name}_{table}"], None)
    series = "ITSG-Grace2018" if mission == "GRACE" else "ITSG-Grace_operational"
    for month in months if settings.monthly_fields else ():
        yield Wanted("level2", [f"{graz}/GRACE/{series}/monthly/monthly_n96/{series}_n96_{month}.gfc"])
    notes = {"tn13": "TN-13_GEOC_CSR_RL06.3.txt", "tn14": "TN-14_C30_C20_SLR_GSFC.txt"}
    for use, name in notes.items() if settings.technical_notes else ():
        yield Wanted(use, [f"{follow_on}/DOCUMENTS/TECHNICAL_NOTES/{name}"], grows=True)


def atlas_names(settings: DownloadSettings) -> dict[str, str]:
    """The server's name of each atlas that is asked for, by the setting of `recover` that takes it."""
    # AOD1B RL07 leaves out the waves of TiME22, of which RL06's tides lack six.
    air = settings.atmospheric_atlas or (
        "TiME22" if settings.atmospheric_tides and settings.dealiasing else None
    )
    given = {
        "ocean_tides": (settings.ocean_atlas, "_OCN"),
        "atmospheric_tides": (air, "_ATM"),
    }
    return {key: name.removesuffix(ending) + ending for key, (name, ending) in given.items() if name}


def _grace(instruments: str, days: list[str], months: list[str]) -> Iterator[Wanted]:
    for day in days:
        yield Wanted("level1b", [f"{instruments}/RL02/{day[:4]}/grace_1B_{day}_02.tar.gz"])
    for month in months:
        without = "KBR1B and SCA1B of that month are those of RL02."
        yield Wanted("level1b", [f"{instruments}/RL03/grace_1B_{month}_03.tar.gz"], without)
    if days[0] <= _TRANSPLANT[1] and days[-1] >= _TRANSPLANT[0]:
        name = "grace_ACC1B_transplant_{}_{}_03.tar.gz".format(*_TRANSPLANT)
        yield Wanted("level1b", [f"{instruments}/RL03/{name}"], "GRACE B has no accelerometer data then.")


def _follow_on(instruments: str, days: list[str], laser: bool) -> Iterator[Wanted]:
    for day in days:
        stem = f"{instruments}/RL04/{day[:4]}/gracefo_1B_{day}_RL04.ascii"
        for kind in ("noLRI", "LRI")[: 1 + laser]:
            yield Wanted("level1b", [f"{stem}.{kind}.tgz"])
        without = "Neither is there an ACX2 archive, so GRACE-FO D has ACT1B in place of ACH1B on that day."
        yield Wanted("level1b", [f"{stem}.ACX2.tgz", f"{stem}.ACX.tgz"], without)


def _kinematic_orbits(graz: str, mission: str, days: list[str]) -> Iterator[Wanted]:
    for satellite in (name for name in GRAZ_LETTERS if name[:-2] == mission.replace("-", "")):
        folder = f"{graz}/satelliteOrbitProducts/operational/{satellite}"
        for day in days:
            for product in ("kinematicOrbit", "kinematicOrbitCovariance"):
                name = f"{day[:4]}/{satellite}_{product}_{day}.txt.gz"
                # The covariances may lie with the orbits.
                yield Wanted(
                    "orbits",
                    [f"{folder}/{kind}/{name}" for kind in dict.fromkeys(("kinematicOrbit", product))],
                )
