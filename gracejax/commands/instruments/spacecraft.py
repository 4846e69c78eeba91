"""What `level1b` and the pre-processing know of the satellites besides their daily files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from gracejax.errors import InputError
from gracejax.io.instruments.preprocessed import phase_center_products
from gracejax.io.level1.soe import read_sequence_of_events
from gracejax.io.level1.table import Level1
from gracejax.io.maneuvers.results import read_maneuver_results, result_files
from gracejax.settings.preprocess import SpacecraftOptions


class KnownSpacecraft:
    """The sequence of `events`, the results of the `maneuvers`, and the `files` that both come from."""

    def __init__(self, settings: SpacecraftOptions) -> None:
        self.events = read_sequence_of_events(settings.events) if settings.events else None
        self.maneuvers = read_maneuver_results(settings.maneuver_results)
        self.files: list[Path | None] = [settings.events, *result_files(settings.maneuver_results)]
        self._centers = settings.phase_centers
        if self._centers and self.maneuvers.phase_centers:
            raise InputError(
                "--phase-centers and --maneuver-results both give the phase centers. Leave one out."
            )

    def phase_centers(self, names: Sequence[str]) -> Float[np.ndarray, "2 3"] | None:
        """The pair's phase centers, if the settings give them."""
        return np.reshape(self._centers, (2, 3)) if self._centers else self.maneuvers.centers_of(names)

    def products(self, names: Sequence[str], start: int) -> list[Level1]:
        """Those phase centers as VKB1B, so that later steps take the same."""
        centers = self.phase_centers(names) if len(names) == 2 else None
        return [] if centers is None else phase_center_products(names, start, centers)
