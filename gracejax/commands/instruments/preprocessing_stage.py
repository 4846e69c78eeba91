"""Pre-processing of the days that a command reads."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from gracejax.calibration.track import tracks_of
from gracejax.commands.instruments.spacecraft import KnownSpacecraft
from gracejax.commands.surface_model import load_surface_model, surface_inputs, with_measured_mass
from gracejax.errors import DataWarning, InputError
from gracejax.frames import EarthRotation
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, observations_of
from gracejax.io.instruments.preprocessed import auxiliary_of, without_filled_attitudes
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.table import Level1
from gracejax.preprocessing import Preprocessed, preprocess_day
from gracejax.sensors import Observations
from gracejax.settings.preprocess import PreprocessingStage, PreprocessSettings
from gracejax.settings.recover import RecoverSettings
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY


class Preprocessor:
    """The pre-processing of a command. It holds the files that serve every day; call it with a day's products."""

    def __init__(
        self,
        settings: PreprocessSettings | RecoverSettings,
        rotation: EarthRotation,
        ranging: Literal["kbr", "lri", "none"] = "kbr",
    ) -> None:
        self._settings, self._rotation, self._ranging = settings, rotation, ranging
        self.spacecraft = KnownSpacecraft(settings)
        self._surface = load_surface_model(settings)
        paths = settings.modeled_accelerations
        self._models = Catalog(paths, ACCELEROMETER_PRODUCTS) if paths else None

    @classmethod
    def for_recovery(cls, settings: RecoverSettings, rotation: EarthRotation) -> "Preprocessor | None":
        """The stage of `recover`. It is None without --preprocess, and none of its settings may then be given."""
        if settings.preprocess:
            return cls(settings, rotation, settings.ranging)
        for name, field in PreprocessingStage.model_fields.items():
            if getattr(settings, name) != field.default:
                raise InputError(f"--{name.replace('_', '-')} belongs to pre-processing. Add --preprocess.")
        return None

    @property
    def files(self) -> list[Path | None]:
        models = self._models
        return [
            *self.spacecraft.files,
            *surface_inputs(self._settings),
            *([f for day in models.days for f in models.files(day)] if models else []),
        ]

    def __call__(self, tables: Sequence[Level1], start: int) -> Preprocessed | None:
        """The pre-processed day, or None with a warning if an orbit is missing."""
        day = observations_of(without_filled_attitudes(tables), start, self._ranging)
        if day is None:
            return None
        names, maneuvers = [data.name for data in day.satellites], self.spacecraft.maneuvers
        maneuvers.check(names)
        modeled = self._models.read(start) if self._models else []
        auxiliary = dataclasses.replace(
            auxiliary_of(tables, day, self.spacecraft.phase_centers(names), self.spacecraft.events, modeled),
            misalignments=tuple(
                maneuvers.turns[name].merged if name in maneuvers.turns else None for name in names
            ),
            proof_mass_offsets=tuple(map(maneuvers.offsets.get, names)),
        )
        if (
            self._settings.screening
            and not self._models
            and any(data.acceleration for data in day.satellites)
        ):
            auxiliary = dataclasses.replace(auxiliary, modeled_accelerations=self._modeled(tables, day))
        return preprocess_day(day, auxiliary, self._settings, self._rotation)

    def _modeled(
        self, tables: Sequence[Level1], day: Observations
    ) -> tuple[TimeSeries | None, TimeSeries | None]:
        """Each satellite's surface forces by the model, in the SRF."""
        models = {data.name: with_measured_mass(self._surface, tables, data.name) for data in day.satellites}
        tracks = tracks_of(day, models, self._rotation).values()
        series = [TimeSeries(day.start, DAILY.time, track.modeled)[track.valid] for track in tracks]
        return (series[0], series[1]) if series else (None, None)

    def observations(self, tables: Sequence[Level1], start: int) -> Observations | None:
        """The cleaned day alone; the steps that were skipped become warnings."""
        day = self(tables, start)
        for step in day.skipped if day else ():
            warnings.warn(f"Pre-processing skips a step. {step}", DataWarning, stacklevel=2)
        return day.observations if day else None
