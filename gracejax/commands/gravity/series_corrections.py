"""Which technical notes and GIA model `mass` and `mascons` apply."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gracejax.commands.runtime import cache_folder
from gracejax.errors import InputError
from gracejax.io.choice import leave_out
from gracejax.io.fields.corrections import CORRECTIONS, downloaded, the_one
from gracejax.io.ledger import Verdict
from gracejax.mass import FieldSeries
from gracejax.settings.mass import SeriesOptions


def chosen_corrections(
    settings: SeriesOptions,
    among_inputs: Mapping[str, Sequence[Path]],
    series: FieldSeries,
    paths: Sequence[Path],
    from_grace: bool,
) -> dict[str, Path]:
    """By the name of its setting, the file of each correction to apply to the fields in `paths`.

    It is the one that the settings name, or else one among the inputs. For fields of GRACE, `download` may have
    brought one, into its default cache or into the one that holds the fields.
    """
    caches = [
        *dict.fromkeys(path.parents[1] for path in paths if path.parent.name == "level2"),
        cache_folder() / "data",
    ]
    applies = series.time is not None and series.whole.all()
    chosen = {}
    for kind in CORRECTIONS:
        given = getattr(settings, kind)
        found = among_inputs[kind] or (downloaded(kind, caches) if from_grace else [])
        if isinstance(given, Path):
            chosen[kind] = given
        elif given is None and found and applies:
            chosen[kind] = the_one(kind, found, series.names[0])
        reason = f"--{kind} says otherwise" if given else "another file serves"
        if not (given or applies):
            reason = "a correction applies by itself only to whole fields with dates"
        leave_out(
            [file for file in among_inputs[kind] if file != chosen.get(kind)], reason, Verdict.NOT_NEEDED
        )
    if settings.gia_alternative and "gia" not in chosen:
        raise InputError(
            "--gia-alternative gives the error of a GIA model, and there is none. Give --gia too."
        )
    return chosen


def require_corrections(settings: SeriesOptions, chosen: Mapping[str, Path]) -> None:
    """Refuse regional trends of GRACE that lack a correction, unless the user has declined it."""
    if lacking := [kind for kind in CORRECTIONS if kind not in chosen and getattr(settings, kind) is None]:
        raise InputError(
            f"Regional trends of GRACE are wrong without {' and '.join(f'--{kind}' for kind in lacking)} "
            f"({', '.join(CORRECTIONS[kind] for kind in lacking)}). Give the files, or put them among the fields; "
            "`gracejax download --technical-notes` brings the notes. If the fields are corrected already, give "
            f"{' '.join(f'--{kind} none' for kind in lacking)}."
        )
