"""A campaign's run through its periods."""

import contextlib
import dataclasses
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import filelock

from gracejax.commands.cluster import refuse_processes, task_of_array
from gracejax.commands.gravity.campaign.overview import OVERVIEW, Campaign
from gracejax.commands.gravity.campaign.periods import Period, periods_of
from gracejax.commands.gravity.campaign.records import Records
from gracejax.commands.results import Results
from gracejax.commands.runtime import choose_platform
from gracejax.errors import InputError
from gracejax.io.choice import periods_in
from gracejax.io.ledger import Verdict, recording
from gracejax.recovery.memory import affordable_workers
from gracejax.settings.recover import RecoverSettings

Recover = Callable[[RecoverSettings], object]


def run_campaign(settings: RecoverSettings, recover: Recover) -> dict[str, Any]:
    """Call `recover` for each of this task's periods that is not up to date; returns the campaign's summary."""
    begin = time.perf_counter()
    refuse_processes(settings, os.environ)
    task, tasks = task_of_array(settings, os.environ)
    affordable_workers(settings, choose_platform(settings))
    out = Results.folder_of(settings)
    with recording() as ledger:
        periods = periods_of(settings, out)
    records = Records(settings, out)
    for period in periods:
        records.inputs(period)  # a path that leads nowhere is refused before any work
        if not settings.overwrite:
            records.refuse_to_replace(period)
    _refuse_other_results(settings, records)
    strays = [row for row in ledger.rows() if row["state"] == Verdict.NOT_UNDERSTOOD.state]
    campaign = Campaign(settings.model_copy(update={"overwrite": True}), periods, records, strays, begin)

    mine = periods[task::tasks]
    if not all(_is_done(period, records) for period in mine):
        campaign.write_states()  # if this run is killed, no other command takes an outdated period
    computed = []
    for number, period in enumerate(mine, 1):
        try:
            with records.lock(period.name, timeout=0):
                if _is_done(period, records):
                    records.refresh(period)
                    continue
                print(f"period {period.name}, {number} of {len(mine)}", file=sys.stderr, flush=True)
                _attempt(period, records, recover)
                computed.append(period.name)
        except filelock.Timeout:
            print(f"period {period.name} is left to the run that is at work on it", file=sys.stderr)
    summary = campaign.write(computed)
    if summary["failed"] == len(periods):
        raise InputError(f"No period could be recovered. {periods[0].name}: {summary['periods'][0]['error']}")
    return summary


def _refuse_other_results(settings: RecoverSettings, records: Records) -> None:
    """A campaign replaces its own overview without --overwrite. Another task may be writing that just now."""
    with records.lock(OVERVIEW, timeout=-1) if records.exist else contextlib.nullcontext():
        is_campaign = periods_in(Results.folder_of(settings)) is not None
        Results(settings.model_copy(update={"overwrite": settings.overwrite or is_campaign}))


def _is_done(period: Period, records: Records) -> bool:
    record = records.current(period)
    return record is not None and record.state == "done"


def _attempt(period: Period, records: Records, recover: Recover) -> None:
    """Recover a period, and record how that ended."""
    record = records.unread()
    try:
        record = records.begun(period)
        records.store(period, record)
        if period.obstacle:
            raise InputError(period.obstacle)
        with warnings.catch_warnings():  # or Python would keep from this period those that an earlier one had
            recover(period.settings)
        record = dataclasses.replace(record, state="done")
    except Exception as error:
        if not isinstance(error, InputError | OSError):
            traceback.print_exc()
        record = dataclasses.replace(record, state="failed", error=str(error) or type(error).__name__)
        print(f"period {period.name} failed: {record.error}", file=sys.stderr, flush=True)
    records.store(period, record)
