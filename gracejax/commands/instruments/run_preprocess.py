"""gracejax preprocess"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.commands.background import load_rotation
from gracejax.commands.instruments.preprocessing_stage import Preprocessor
from gracejax.commands.results import Results
from gracejax.errors import InputError
from gracejax.frames import iso_time
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.observations import ACCELEROMETER_PRODUCTS, merged, preferred
from gracejax.io.instruments.preprocessed import CHAIN_PRODUCTS, preprocessed_products
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.passing_on import PassedOn
from gracejax.io.level1.products import write_day
from gracejax.io.text import PathLike
from gracejax.preprocessing.account import Account
from gracejax.report.preprocessing_report import preprocessing_report
from gracejax.settings.preprocess import PreprocessSettings

_REWRITTEN = (*ACCELEROMETER_PRODUCTS, "SCA1B", "KBR1B", "LRI1B")


def preprocess(
    *data: PathLike | Sequence[PathLike], config: PathLike | None = None, **flags: Any
) -> dict[str, Any]:
    """Write clean Level-1B data on a 5 s grid, with an account of what was removed; returns the summary."""
    paths = [path for item in data for path in (item if isinstance(item, list | tuple) else [item])]
    settings = load_settings(PreprocessSettings, config, {"data": paths} | flags)
    with Results(settings, ["data"]) as results:
        catalog = Catalog(settings.data, CHAIN_PRODUCTS + ACCELEROMETER_PRODUCTS, settings.orbits)
        stage = Preprocessor(settings, load_rotation(settings.background, settings.earth_orientation))
        results.record_inputs(
            [
                settings.earth_orientation,
                *stage.files,
                *(path for day in catalog.days for path in catalog.files(day)),
            ]
        )
        account, arrays, shown = Account(), {}, None
        passed_on = PassedOn(results.path("data"))
        for index, start in enumerate(catalog.days):
            results.progress("pre-processing", index, len(catalog.days))
            taken = catalog.take(start)
            tables = [each.table for each in taken]
            if (day := stage(tables, start)) is None:
                continue
            products = preprocessed_products(tables, day)
            products += stage.spacecraft.products([data.name for data in day.observations.satellites], start)
            replaced = {*_REWRITTEN, *(table.product for table in products)}
            unfiled = passed_on.copy([each for each in taken if each.table.product not in replaced])
            write_day(results.path("data"), products + unfiled, start, settings.format, "preprocessed")
            account.add(day)
            arrays[iso_time(start)[:10]] = {
                "beta_prime": day.beta_prime,
                "ranging_removed": day.ranging_removed,
                "attitude_covariance": {
                    name: own.astype(np.float32) for name, own in day.attitude_covariance.items()
                },
                "pointing": {
                    name: {"angles": angles.astype(np.float32), "valid": valid}
                    for name, (angles, valid) in day.pointing.items()
                },
            }
            shown = shown or (day, merged(preferred(products, ["KBR1B"], None), ["range_accl"], start))
        if shown is None:
            raise InputError("No day has the orbits of both satellites. Add their GNV1B or GNI1B files.")
        return results.finish(
            account.summary(), {"days": arrays}, lambda: preprocessing_report(account, *shown)
        )
