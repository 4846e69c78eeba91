"""Quality flags of Level-1B products: which bits rule a record out, and how often each bit is set."""

from collections import Counter

import numpy as np
from jaxtyping import Bool

from gracejax.data.constants import DAY
from gracejax.io.ledger import Ledger, current
from gracejax.io.level1.table import Level1

_PHASE_BREAK, _FILLED_RANGE = 1 << 0, 1 << 7
_PROOF_MASS_VOLTAGE = 1 << 0
# A transplant marks what a model fills by the bit of a filled gap together with bit 1, which JPL does not define.
MODELED = 1 << 7 | 1 << 1
_UNUSABLE = {
    **dict.fromkeys(("KBR1B", "LRI1B"), _PHASE_BREAK | _FILLED_RANGE),
    **dict.fromkeys(("ACC1B", "ACT1B", "ACH1B"), _PROOF_MASS_VOLTAGE),
}


def usable(table: Level1) -> Bool[np.ndarray, " record"]:
    """Where no flag rules a record out; docs/formats.md says what each bit means."""
    if "qualflg" not in table or table.product not in _UNUSABLE:
        return np.ones(len(table), bool)
    flags = table["qualflg"]
    return (flags & _UNUSABLE[table.product] == 0) & (flags & MODELED != MODELED)


def note_flags(table: Level1, day: int) -> None:
    """Count the flags of the records of the day that begins at the GPS second `day`, for the ledger."""
    if "qualflg" in table:
        inside = (table.gps_time >= day) & (table.gps_time < day + DAY)
        flags = table["qualflg"][inside]
        counts = {"records": inside, "flagged": flags, "left_out": ~usable(table)[inside]}
        impossible = (table.impossible >= day) & (table.impossible < day + DAY)
        counts |= {key: np.r_[counts[key], impossible] for key in ("records", "left_out")}
        counts["impossible"] = impossible
        counts |= {f"bit_{bit}": flags >> bit & 1 for bit in range(8)}
        label = "_".join(filter(None, (table.product, table.satellite)))
        current().flags[table.source, day] = label, {k: int(np.count_nonzero(v)) for k, v in counts.items()}


def flag_counts(ledger: Ledger) -> dict[str, dict[str, int]]:
    """For each product and satellite that is used and has flagged or impossible records: how many of each."""
    totals: dict[str, Counter[str]] = {}
    for (source, _), (label, counts) in ledger.flags.items():
        if ledger.is_used(source):
            totals.setdefault(label, Counter()).update(counts)
    return {
        label: {
            key: count for key, count in counts.items() if count or key in ("records", "flagged", "left_out")
        }
        for label, counts in sorted(totals.items())
        if counts["flagged"] or counts["impossible"]
    }
