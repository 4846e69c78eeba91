import numpy as np
import pytest

import gracejax as gj
from gracejax.data.constants import EARTH_RADIUS
from gracejax.mass import Filter


@pytest.fixture(scope="module")
def ddk_pair(data):
    def read(ending):
        table = np.loadtxt(next(data("ddk").glob(f"*{ending}.gz")), skiprows=1)
        coefficients = np.zeros((2, 61, 61))
        coefficients[:, *table[:, :2].T.astype(int)] = table[:, 2:4].T
        return coefficients

    return read("in"), read("out")


def test_ddk2_reproduces_the_published_filter(ddk_pair):
    before, after = ddk_pair
    assert np.linalg.norm(Filter(ddk=2)(before) - after) < 1e-6 * np.linalg.norm(after)


def test_mass_and_compare_apply_ddk(ddk_pair, tmp_path):
    (before, after), (a, b) = ddk_pair, (tmp_path / "a.gfc", tmp_path / "b.gfc")
    gj.io.write_gravity_field(a, gj.GravityField(*before))
    gj.io.write_gravity_field(b, gj.GravityField(*0 * before))
    summary = gj.commands.compare(a, b, ddk=2, out=tmp_path / "compare", report=False)
    expected = EARTH_RADIUS * np.sqrt(np.sum(after**2, axis=(0, 2)))
    np.testing.assert_allclose(summary["filtered_geoid_difference"], expected, rtol=1e-4)
    summary = gj.commands.mass(a, subtract=b, ddk=2, point=[(0, -60)], out=tmp_path / "mass", report=False)
    height = gj.gravity.water_height(
        after, np.radians([0.0]), np.radians([-60.0])
    )  # where sphere meets ellipsoid
    assert summary["points"] == [[pytest.approx(float(height[0, 0]), rel=1e-6)]]
    assert (summary["filter"], summary["uncertainty"]) == ("DDK2", "none")


def test_each_ddk_is_weaker_than_the_last_and_all_keep_degree_1_and_end_at_120():
    noise = np.tril(np.random.default_rng(0).normal(size=(2, 125, 125)))
    filtered = np.array([Filter(ddk=level)(noise) for level in range(1, 9)])
    assert (np.diff(np.sum(filtered**2, axis=(1, 2, 3))) > 0).all()
    assert (filtered[:, :, :2] == noise[:, :2]).all()
    assert filtered[:, 0, 120].any() and not filtered[:, :, 121:].any()
    with pytest.raises(gj.InputError, match="no DDK9"):
        Filter(ddk=9)


def test_the_transposed_filter_moves_the_filter_from_the_field_to_the_kernel():
    field, kernel = np.tril(np.random.default_rng(0).normal(size=(2, 2, 41, 41)))
    smooth = Filter(200e3, destripe=True, ddk=2, min_degree=3)
    assert np.sum(smooth.transposed(kernel) * field) == pytest.approx(
        np.sum(kernel * smooth(field)), rel=1e-12
    )
