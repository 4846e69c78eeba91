"""Mass, firings and temperature from real files."""

import pytest

from gracejax.io.instruments.housekeeping import firings_of, mass_of, temperature_of
from gracejax.io.level1.catalog import Catalog

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")


def test_real_housekeeping(data):
    catalog = Catalog([data("level1/grace-2016-02-14")], ("MAS1B", "THR1B", "AHK1B"))
    tables, start = catalog.read(catalog.days[0]), catalog.days[0]
    assert mass_of(tables, "A") == pytest.approx(461.49, abs=0.01)
    firings, thrusters = firings_of(tables, "A", start)
    assert firings[0] == pytest.approx([17.308129, 17.359129]) and set(thrusters) <= set(range(6))
    assert temperature_of(tables, "A", start).values.mean() == pytest.approx(22.05, abs=0.1)
    catalog = Catalog(
        [data("level1/gracefo-2023-06-01/gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz")], catalog.products
    )
    tables = catalog.read(catalog.days[0])
    assert mass_of(tables, "C") is None and firings_of(tables, "C", 0)[1][:2].tolist() == [0, 0]
    assert 0 < temperature_of(tables, "C", 0).values.mean() < 50
