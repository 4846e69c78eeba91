import numpy as np

from gracejax.io.instruments.observations import observations_of
from gracejax.io.instruments.preprocessed import preprocessed_products
from gracejax.io.level1.layouts import POSITION, QUATERNION
from gracejax.io.level1.products import series_product
from gracejax.preprocessing import Preprocessed
from gracejax.signal import TimeSeries


def test_orbits_under_sp3_names_are_written_under_the_instruments_letters(pair):
    time, tables = np.arange(0.0, 100, 5), []
    for alias, name, states in zip(("L64", "L65"), "CD", pair.states(time), strict=True):
        orbit, attitude = (
            TimeSeries(pair.start, time, v) for v in (states[:, :3], np.eye(4)[[0] * len(time)])
        )
        tables.append(series_product("GNV1B", alias, orbit, POSITION, coord_ref="E"))
        tables.append(series_product("SCA1B", name, attitude, QUATERNION))
    day = Preprocessed(
        observations_of(tables, pair.start), 0.0, attitude_observed=dict.fromkeys("CD", time >= 0)
    )
    orbits = [table for table in preprocessed_products(tables, day) if table.product == "GNV1B"]
    assert [table.satellite for table in orbits] == ["C", "D"]
    np.testing.assert_array_equal(orbits[1]["xpos"], pair.states(time)[1, :, 0])
