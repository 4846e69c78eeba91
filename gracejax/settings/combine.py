"""Settings of the combination of normal equations."""

from typing import ClassVar

from gracejax.settings.base import Paths, ResultCommand, setting


class CombineSettings(ResultCommand):
    """Combine saved normals of days, months or pairs, with VCE."""

    command: ClassVar[str] = "combine"
    argument: ClassVar[str] = "normals"

    normals: Paths = setting(
        ..., "Files of normals, or result folders of recover --save-normals or combine.", min_length=1
    )
    iterations: int = setting(10, "Most VCE iterations; 1 keeps the weights as saved.", ge=1, le=100)
    sinex: bool = setting(False, "Also write the combined normals as normals.snx.")
