"""What a command does not change reaches the next one as it was."""

import shutil

import numpy as np
import pytest

from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.passing_on import PassedOn

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
PRODUCTS = ("MAS1B", "THR1B", "AHK1B", "GNV1B")


def assert_same_days(first, second):
    assert first.days == second.days
    for day in first.days:
        ours, theirs = (
            sorted(each.read(day), key=lambda t: (t.product, t.satellite)) for each in (first, second)
        )
        for one, other in zip(ours, theirs, strict=True):
            assert list(one.columns) == list(other.columns)
            assert all(np.ma.allequal(one[name], other[name]) for name in one.columns)


def passed(catalog, folder):
    passed_on = PassedOn(folder)
    assert not [table for day in catalog.days for table in passed_on.copy(catalog.take(day))]
    return Catalog([folder], PRODUCTS)


@pytest.mark.parametrize(
    "source", ["level1/grace-2003-09-14/MAS1B_2003-09-14_A_00.dat", "level1/gracefo-2023-06-01"]
)
def test_binary_files_and_members_of_archives(data, tmp_path, source):
    catalog = Catalog([data(source)], PRODUCTS)
    assert_same_days(catalog, passed(catalog, tmp_path))


def test_renamed_files_and_namesakes(data, tmp_path):
    given = [shutil.copy(data("level1/grace-2016-02-14/THR1B_2016-02-14_A_02.dat"), tmp_path / "THR1B.dat")]
    for number, orbit in enumerate(sorted(data("orbits/swarm-2019-09").iterdir())[:2]):
        (tmp_path / str(number)).mkdir()
        given.append(shutil.copy(orbit, tmp_path / str(number) / "orbit.sp3"))
    catalog = Catalog(given, PRODUCTS)
    assert_same_days(catalog, passed(catalog, tmp_path / "passed"))
    assert len(list((tmp_path / "passed").rglob("orbit.sp3"))) == 2
