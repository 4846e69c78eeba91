"""The campaign's own summary and report, which it makes from those of its periods."""

import json
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gracejax.commands.gravity.campaign.periods import Period
from gracejax.commands.gravity.campaign.records import Records
from gracejax.commands.gravity.solution_files import SOLUTION, read_monthly_field
from gracejax.commands.results import Results
from gracejax.errors import DataWarning
from gracejax.mass import FieldSeries
from gracejax.mass.ocean_noise import ocean_noise
from gracejax.settings.recover import RecoverSettings

OVERVIEW = "overview"  # the name of its lock
_FIGURES = (
    "start end days observations range_rate_rms position_rms variance_factors converged package_version"
)


@dataclass(frozen=True)
class Campaign:
    """The periods of a campaign. Any of its tasks may write the overview, one at a time."""

    settings: RecoverSettings
    periods: Sequence[Period]
    records: Records
    strays: list[dict[str, str]]
    """The ledger's rows of the files among the data that are not understood."""
    begin: float
    """The performance counter at the start of the run."""

    def write_states(self) -> None:
        """Write which periods are up to date, and nothing that needs their fields."""
        with self.records.lock(OVERVIEW, timeout=-1), Results(self.settings, begin=self.begin) as results:
            results.finish(self._summary(list(map(self._row, self.periods)), []), {}, None)

    def write(self, computed: Sequence[str]) -> dict[str, Any]:
        """Write the overview after this run has `computed` those periods. The report waits until none is pending."""
        with self.records.lock(OVERVIEW, timeout=-1), Results(self.settings, begin=self.begin) as results:
            rows = list(map(self._row, self.periods))
            self._warn(rows)
            summary = self._summary(rows, computed)
            if summary["pending"]:
                return results.finish(summary, {}, None)
            done = [row for row in rows if row["state"] == "done"]
            degree = self.settings.max_degree
            fields = [read_monthly_field(results.out / row["name"] / SOLUTION, None, degree) for row in done]
            noise = ocean_noise(FieldSeries.from_fields(fields)) if fields else None
            arrays = {"names": np.array([row["name"] for row in done], str), "ocean_noise": noise}
            if noise is not None:
                summary["ocean_noise"] = np.median(noise)
                for row, own in zip(done, noise, strict=True):
                    row["ocean_noise"] = own
            return results.finish(summary, arrays, lambda: _report(summary))

    def _row(self, period: Period) -> dict[str, Any]:
        record = self.records.current(period)
        row = {"name": period.name, "state": record.state if record else "pending"}
        if record is None:
            return row
        if record.state == "failed":
            return row | {"error": record.error}
        summary = json.loads((period.folder / "summary.json").read_text())
        figures = {key: summary[key] for key in _FIGURES.split()}
        return row | figures | {"findings": len(summary["findings"]), "seconds": summary["seconds"]["total"]}

    def _summary(self, rows: list[dict[str, Any]], computed: Sequence[str]) -> dict[str, Any]:
        states = Counter(row["state"] for row in rows)
        return {
            "period": self.settings.period,
            "min_degree": self.settings.min_degree,
            "max_degree": self.settings.max_degree,
            **{state: states[state] for state in ("done", "failed", "pending")},
            "computed": computed,
            "periods": rows,
            "inputs": self.strays,
        }

    def _warn(self, rows: Sequence[dict[str, Any]]) -> None:
        messages = [f"{row['name']} failed: {row['error']}" for row in rows if row["state"] == "failed"]
        messages += [f"{row['name']} has not converged." for row in rows if self._is_unsettled(row)]
        if pending := sum(row["state"] == "pending" for row in rows):
            messages.append(
                f"{pending} of {len(rows)} periods are left to other tasks. The last writes the report."
            )
        names = {row["name"] for row in rows}
        if others := [name for name in self.records.names if name not in names]:
            messages.append(
                f"The folder also has periods outside this campaign, such as {others[0]}. They "
                "are kept, and commands that take the campaign's folder leave them out."
            )
        for message in messages:
            warnings.warn(message, DataWarning, stacklevel=2)

    def _is_unsettled(self, row: dict[str, Any]) -> bool:
        return row["state"] == "done" and not row["converged"] and self.settings.iterations > 1


def _report(summary: dict[str, Any]) -> Any:
    from gracejax.report.campaign_report import campaign_report

    return campaign_report(summary)
