"""Settings that state the noise of instruments other than those of GRACE and GRACE-FO."""

import itertools
from typing import Self

from pydantic import PositiveFloat, model_validator

from gracejax.settings.base import Options, setting

MOST_TABLE_ROWS = 2000


class InstrumentNoiseOptions(Options):
    """How `recover` is told of such noise. `simulate` writes these settings to its recover.toml."""

    sensitive_axes: int = setting(
        2,
        "How many axes of each accelerometer have its noise floor: 2 for x and z, or 3 for y as well.",
        ge=2,
        le=3,
    )
    antenna_noise: float = setting(
        0.0,
        "Noise that the attitude leaves in the K-band range through the antenna correction, m/sqrt(Hz).",
        ge=0,
    )
    ranging_table: list[tuple[PositiveFloat, PositiveFloat]] | None = setting(
        None,
        "A row of a table that replaces the instrument spectrum of the ranging: Hz, and m/sqrt(Hz). Repeatable.",
        min_length=2,
        max_length=MOST_TABLE_ROWS,
    )
    accelerometer_table: list[tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat]] | None = (
        setting(
            None,
            "A row of a table of the accelerometers' noise: Hz, and x, y and z in m/s^2/sqrt(Hz). Repeatable.",
            min_length=2,
            max_length=MOST_TABLE_ROWS,
        )
    )

    @model_validator(mode="after")
    def _tables_suit(self) -> Self:
        fields = type(self).model_fields
        for name, replaced in (
            ("ranging_table", ["ranging_noise"]),
            ("accelerometer_table", ["accelerometer_noise", "sensitive_axes"]),
        ):
            if (rows := getattr(self, name)) is None:
                continue
            if any(row[0] >= following[0] for row, following in itertools.pairwise(rows)):
                raise ValueError(
                    f"The frequencies of {name} do not increase. Sort its rows, and give each once."
                )
            for other in replaced:
                if other in fields and getattr(self, other) != fields[other].default:
                    raise ValueError(f"{name} and {other} both state the same noise. Leave one out.")
        return self
