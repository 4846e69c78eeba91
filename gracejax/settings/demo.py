"""Settings of the demonstration."""

from typing import ClassVar

from gracejax.settings.base import ResultCommand, setting


class DemoSettings(ResultCommand):
    """Simulate a week of GRACE-FO and recover its gravity field. Needs no files."""

    command: ClassVar[str] = "demo"

    days: int = setting(7, "Number of days.", ge=1, le=400)
    max_degree: int = setting(40, "Highest degree of the signal and of the solution.", ge=2, le=240)
    seed: int = setting(0, "Seed of the signal, the calibration errors and the noise.", ge=0, lt=2**32)
