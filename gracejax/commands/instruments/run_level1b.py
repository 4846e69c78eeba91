"""gracejax level1b"""

import functools
from collections.abc import Sequence
from typing import Any

from gracejax.commands.background import load_rotation
from gracejax.commands.instruments.level1b_day import Level1BDay
from gracejax.commands.instruments.spacecraft import KnownSpacecraft
from gracejax.commands.results import Results
from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments import level1a
from gracejax.io.instruments.gps_orbits import gps_orbit_files, read_gps_orbits
from gracejax.io.instruments.observations import ORBIT_PRODUCTS
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.passing_on import PassedOn
from gracejax.io.level1.products import write_day
from gracejax.io.text import PathLike
from gracejax.report.level1b_report import level1b_report
from gracejax.settings.level1b import Level1BSettings

_PASSED_ON = (*ORBIT_PRODUCTS, "VKB1B", "LRI1B", "MAS1B", "AHK1B")


def level1b(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Process Level-1A data to KBR1B, ACC1B or ACT1B, SCA1B, THR1B, GPS1B and orbits; returns the summary."""
    paths = [path for item in data for path in (item if isinstance(item, list | tuple) else [item])]
    settings = load_settings(Level1BSettings, config, {"data": paths} | flags)
    with Results(settings, ["data"]) as results:
        rotation = load_rotation(settings.background, settings.earth_orientation)
        catalog = Catalog(settings.data, level1a.RAW_PRODUCTS + level1a.SERVING_PRODUCTS + _PASSED_ON)
        spacecraft, passed_on = KnownSpacecraft(settings), PassedOn(results.path("data"))
        gps_files = gps_orbit_files(settings.gps_orbits)
        gps_orbits = read_gps_orbits(gps_files) if gps_files else None
        results.record_inputs(
            [
                *spacecraft.files,
                settings.earth_orientation,
                *gps_files,
                *(path for day in catalog.days for path in catalog.files(day)),
            ]
        )
        read, days = functools.lru_cache(3)(catalog.take), catalog.days
        counts, skipped, shown = {}, [], None
        for index, start in enumerate(days):
            results.progress("processing", index, len(days))
            # With the neighboring days, the filters lose nothing at midnight.
            near = {day: read(day) for day in (start - DAY, start, start + DAY) if day in days}
            taken = near.pop(start)
            tables = [each.table for each in taken]
            if not any(table.product in level1a.RAW_PRODUCTS for table in tables):
                continue
            margins = [
                level1a.near(t, start)
                for each in near.values()
                for t, _ in each
                if t.product in level1a.FILTERED_PRODUCTS
            ]
            day = Level1BDay([*tables, *margins], start, settings, spacecraft, gps_orbits, rotation)
            skipped += day.skipped
            if day.products:
                # A kinematic orbit takes the place of the one that was given.
                products = day.products + spacecraft.products(day.names, start)
                made = {(table.product, table.satellite) for table in products}
                passed = [each for each in taken if each.table.product in _PASSED_ON]
                passed = [each for each in passed if (each.table.product, each.table.satellite) not in made]
                products += passed_on.copy(passed)
                write_day(results.path("data"), products, start, settings.format, "processed")
                counts[iso_time(start)[:10]], shown = day.counts, shown or day.products
        if shown is None:
            lacking = f"There is none of {', '.join(level1a.RAW_PRODUCTS)}. Give Level-1A files or archives."
            raise InputError("\n".join(["No Level-1B product can be made.", *(skipped[:8] or [lacking])]))
        summary = {
            "start": min(counts),
            "end": max(counts),
            "days": len(counts),
            "products": counts,
            "skipped": skipped,
        }
        return results.finish(summary, {"days": counts}, lambda: level1b_report(counts, shown))
