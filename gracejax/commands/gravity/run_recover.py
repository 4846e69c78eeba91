"""gracejax recover"""

import contextlib
import functools
import hashlib
import json
import shutil
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax

import gracejax
from gracejax import recovery
from gracejax.commands.background import load_background, warn_of_missing_models
from gracejax.commands.cluster import join_processes
from gracejax.commands.gravity.arc_extension import arc_extension
from gracejax.commands.gravity.campaign.driver import run_campaign
from gracejax.commands.gravity.products import (
    DEALIASING_MEAN,
    PRODUCTS,
    write_dealiasing_mean,
    write_level2,
    write_products,
)
from gracejax.commands.gravity.solution_files import SINEX, SOLUTION, arc_label, write_solution
from gracejax.commands.instruments.preprocessing_stage import Preprocessor
from gracejax.commands.results import Results
from gracejax.commands.runtime import choose_platform
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError, WriteError
from gracejax.forces import Dealiasing
from gracejax.gravity import Numbering
from gracejax.io.atomic import write_text
from gracejax.io.configuration import load_settings, resolved_toml
from gracejax.io.fields.sinex_writer import check_size, write_sinex
from gracejax.io.instruments.accelerometer_files import with_first_readings
from gracejax.io.instruments.days import ObservedDays
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, constellation_of
from gracejax.io.instruments.preprocessed import AUXILIARY_PRODUCTS
from gracejax.io.level1.quality import flag_counts
from gracejax.io.level1.table import Level1
from gracejax.io.normals_file import write_normals
from gracejax.io.store import CheckpointedStore, DiskStore
from gracejax.io.text import PathLike
from gracejax.recovery.field_normals import FieldNormals, NormalsSum
from gracejax.recovery.memory import affordable_workers, lasting_share, store_budget
from gracejax.sensors import Observations
from gracejax.settings.recover import RecoverSettings

_SCRATCH_LAYOUT = 12  # raise it whenever what the driver stores changes


def recover(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Recover a gravity field from folders, files and archives of Level-1B data; returns the summary."""
    settings = load_settings(RecoverSettings, config, {"data": data} | flags)
    return _recover_once(settings) if settings.period is None else run_campaign(settings, _recover_once)


def _recover_once(settings: RecoverSettings) -> dict[str, Any]:
    join_processes(settings)
    further = [SOLUTION] + ["normals"] * settings.save_normals + [SINEX] * settings.sinex
    further += [DEALIASING_MEAN] * bool(settings.dealiasing)
    with Results(settings, [*further, *PRODUCTS * settings.products]) as results:
        if settings.sinex:
            check_size(Numbering(settings.min_degree, settings.max_degree))
        workers = affordable_workers(settings, choose_platform(settings))

        def observe(tables: list[Level1], start: int) -> list[Observations]:
            tables = with_first_readings(tables) if settings.calibrated else tables
            if stage is None:
                return constellation_of(tables, start, settings.ranging)
            return [day] if (day := stage.observations(tables, start)) else []

        ordered = ACCELEROMETER_PRODUCTS * settings.calibrated
        days = ObservedDays(
            settings.data, settings, AUXILIARY_PRODUCTS * settings.preprocess, observe, ordered
        )
        # Estimated terms in time stand for all that varies, so the reference must not.
        duration = 0 if settings.trend or settings.annual else days.starts[-1] + DAY - days.starts[0]
        background = load_background(settings, (days.starts[0] + days.starts[-1] + DAY) / 2, duration)
        results.record_inputs([*background.files, *days.files])
        extend = arc_extension(settings, days.missions, results)
        stage = Preprocessor.for_recovery(settings, background.rotation)
        results.record_inputs(stage.files if stage else [])
        setup = results.elapsed
        if settings.background_warnings:
            warn_of_missing_models(settings)

        total = NormalsSum()

        def keep(normals: FieldNormals) -> None:
            if settings.save_normals:
                _save_normals(results, normals)
            if settings.sinex:
                total.add(normals, normals.apriori)

        with _scratch(results, settings) as disk:
            solution = recovery.recover(
                days,
                background.reference,
                list(background.forces.values()),
                settings,
                rotation=background.rotation,
                extend=extend,
                store=CheckpointedStore(
                    disk,
                    store_budget(settings, workers),
                    settings.checkpoint_interval,
                    lasting_share(workers),
                ),
                workers=workers,
                progress=results.progress,
                save_normals=keep if settings.save_normals or settings.sinex else None,
            )
            if (
                len(sizes := {len(day.satellites) for day in solution.days}) == 1
            ):  # config.toml can state their defaults
                results.settings = settings.for_satellites(*sizes)
            summary, arrays = write_solution(results, solution)
            summary["seconds"]["read"] += setup
            summary["accelerometer_terms"] = _accelerometer_terms(solution, settings)
            total = functools.reduce(NormalsSum.join, workers.gather([total]))
            if jax.process_index():  # every process holds the solution, and the first writes it
                return summary
            write_level2(results, solution)
            if isinstance(dealiasing := background.forces.get("dealiasing"), Dealiasing):
                write_dealiasing_mean(results, solution, dealiasing)
            if settings.sinex:
                results.progress("writing SINEX", 0, 1)
                has_prior = solution.kaula_variance is not None
                write_sinex(results.path(SINEX), total.of_mean().of_field_alone(), solution.field, has_prior)
            if settings.products:
                write_products(results, solution, settings.orbit_step)
            days.read_rest()
            summary["quality_flags"] = flag_counts(results.ledger)
            return results.finish(summary, arrays, functools.partial(_report, solution, settings))


def _accelerometer_terms(solution: recovery.Solution, settings: RecoverSettings) -> dict[str, Any]:
    assert solution.adjustment is not None
    terms = recovery.term_estimates(solution.adjustment, settings)
    if weak := [f"{name}.{axis}" for name, term in terms.items() for axis in term.undetermined]:
        message = (
            f"The data hardly determine {', '.join(weak)}. Their values are mostly those of their priors."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return {name: term._asdict() for name, term in terms.items()}


def _save_normals(results: Results, normals: FieldNormals) -> None:
    name = f"normals/{arc_label(normals.start, normals.satellites)}.h5"
    # Only the first process publishes what it has staged.
    write_normals(results.out / name if jax.process_index() else results.path(name), normals)


def _report(solution: recovery.Solution, settings: RecoverSettings) -> Any:
    from gracejax.report.recovery_report import recovery_report

    return recovery_report(solution, settings.ranging)


@contextlib.contextmanager
def _scratch(results: Results, settings: RecoverSettings) -> Iterator[DiskStore]:
    """The run's store. It outlives a run that is killed or fills the disk, for `--resume` to go on from."""
    folder = Path(results.out, f".scratch-{jax.process_index()}")
    decisive = [
        gracejax.__version__,
        _SCRATCH_LAYOUT,
        resolved_toml(settings.model_copy(update={"report": True, "vector_figures": None})),
        results.checksums,
        jax.process_count(),
    ]
    fingerprint, mark = hashlib.sha256(json.dumps(decisive).encode()).hexdigest(), folder / "fingerprint"
    if not (settings.resume and mark.exists()):
        shutil.rmtree(folder, ignore_errors=True)
    elif mark.read_text() != fingerprint:
        raise InputError(
            f"The run that was stopped in {results.out} had other settings, data or another version of gracejax. "
            "Repeat its command, or leave out --resume to start anew."
        )
    store = DiskStore(folder)
    write_text(mark, fingerprint)
    try:
        yield store
    except InputError as error:
        if not isinstance(error, WriteError):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)
