import numpy as np
import pytest

from gracejax.io import read_level1, write_level1
from gracejax.io.level1.archive import read_products

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.errors.DataWarning")  # the samples are cut


@pytest.fixture(scope="module")
def samples(data):
    archives = sorted(data("level1/gracefo-2023-06-01").glob("*.tgz"))
    return {(table.product, table.satellite): table for path in archives for table in read_products(path)}


def test_every_member_opens_with_tags_within_their_second(samples):
    assert len(samples) == 78
    for table in samples.values():
        assert ((table.time_offset >= 0) & (table.time_offset < 1)).all(), table.source


@pytest.mark.parametrize("kind", ["AHK", "IHK", "IMU", "MAG", "MAS", "THR", "TNK", "LHK", "LSM"])
def test_the_unit_of_the_fraction_makes_the_levels_differ_by_the_clock(samples, kind):
    raw, clean = (samples[kind + level, "C"] for level in ("1A", "1B"))
    early, late = (table.gps_time - 738849600 + table.time_offset for table in (raw, clean))
    if kind[0] == "L":  # the laser has a clock of its own, and counts nanoseconds
        assert raw.time_offset.max() > 0.05 and clean.time_offset.max() > 0.05
    else:
        assert np.median(np.abs(late[:, None] - (early - 0.0175)).min(axis=1)) < 1e-3


def test_columns_of_the_irregular_products(samples):
    assert samples["AHK1B", "C"]["Vp"][0] == 9.984976053237915 and "TSU_Z-" in samples["AHK1A", "C"]
    assert samples["AHK1B", "C"]["icu_blk_nr"][-1] == 10 and samples["ACC1A", "C"]["icu_blk_nr"][-1] == 9
    navigation = samples["GNV1A", "C"]
    np.testing.assert_array_equal(np.ma.getmaskarray(navigation["el_prn_11"]), navigation["n_prns"] < 11)
    assert samples["ILG1A", "C"]["logpacket"][3].split()[:3] == [">", "NumSats:", "11"]


def test_a_product_with_flagged_columns_survives_writing(samples, tmp_path):
    table = samples["ACC1A", "C"]
    write_level1(tmp_path / "ACC1A.txt", table)
    again = read_level1(tmp_path / "ACC1A.txt")
    assert list(again.columns) == list(table.columns)
    for name, column in table.columns.items():
        np.testing.assert_array_equal(again[name], column)
