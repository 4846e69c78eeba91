"""gracejax combine"""

from collections.abc import Sequence
from typing import Any

from gracejax.commands.gravity.combined_normals import FILES, combine_normals
from gracejax.commands.gravity.combined_solutions import combine_solutions
from gracejax.commands.gravity.solution_files import has_normals
from gracejax.commands.results import Results
from gracejax.errors import InputError
from gracejax.io.configuration import load_settings
from gracejax.io.text import PathLike
from gracejax.settings.combine import CombineSettings


def combine(
    *normals: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Combine normal equations, or the monthly fields of several centers, with VCE; returns the summary."""
    settings = load_settings(CombineSettings, config, {"normals": normals} | flags)
    if missing := [path for path in settings.normals if not path.exists()]:
        raise InputError(f"{missing[0]}: no such file or folder. Check the path.")
    level = settings.level
    if level == "auto":
        has_files = any(path.suffix == ".h5" for path in settings.normals)
        level = "normals" if has_files or all(map(has_normals, settings.normals)) else "solutions"
    with Results(settings, FILES if level == "normals" else ()) as results:
        return (combine_normals if level == "normals" else combine_solutions)(settings, results)
