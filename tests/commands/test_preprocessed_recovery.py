import numpy as np
import pytest

from gracejax import commands
from gracejax.errors import InputError
from gracejax.io import read_hdf5

CENTERS = [1.4451172588, -0.0004233040, 0.0022786600, 1.4443870350, 0.0005761203, 0.0033040887]


@pytest.mark.slow
@pytest.mark.arithmetic
def test_the_real_day_preprocessed_and_with_its_own_noise(data, tmp_path):
    (events := tmp_path / "soe.txt").write_text("508690000 GRACEB CMCAL 1 1\n508690300 GRACEB CMCAL 1 0\n")
    stage = {"preprocess": True, "phase_centers": CENTERS, "events": events}
    folder = data("level1/grace-2016-02-14")
    summary = commands.recover(
        folder,
        min_degree=3,
        max_degree=12,
        range_rate_spectrum="estimated",
        empirical_interval=900,
        report=False,
        out=tmp_path / "out",
        **stage,
    )
    assert summary["converged"] and summary["model_errors"].startswith("estimated")
    assert summary["observations"] == 17280 - 61 + 6 * 288
    assert any("no angular accelerations" in warning for warning in summary["warnings"])
    # At high frequencies it is the K-band noise that the range's own spectrum shows: 2.5 um/sqrt(Hz).
    frequency, asd = read_hdf5(tmp_path / "out/result.h5")["range_rate_spectrum"]
    np.testing.assert_allclose((asd / (2 * np.pi * frequency))[-3:-1], 2.5e-6, rtol=0.25)


def test_a_setting_of_the_stage_needs_the_stage(data, tmp_path):
    with pytest.raises(InputError, match="Add --preprocess"):
        commands.recover(data("level1/grace-2016-02-14"), phase_centers=CENTERS, out=tmp_path)
