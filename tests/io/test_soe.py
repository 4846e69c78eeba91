import numpy as np
import pytest

from gracejax.errors import InputError
from gracejax.io.level1.soe import read_sequence_of_events


def test_the_real_file(data):
    events = read_sequence_of_events(data("level1/TN-01_SOE.txt"))
    assert len(events.events) == 54 and not events.select("VGN", "C")
    assert events.state("USO", "C", 580857979) == (1,) and events.state("USO", "C", 580857980) == (-1,)
    assert events.mountings("D", 7e8)[3][1] == 0.8590253079524141
    np.testing.assert_allclose(
        events.maneuvers("C")[0], 580414784.600034 + np.array([-63.5, 127]), rtol=1e-15
    )


def test_calibrations_last_from_line_to_line(tmp_path):
    lines = [
        "100 GRACEA CMCAL 1 1",
        "400 GRACEA CMCAL 1 0",
        "x 500 GRACEA CMCAL 1 1",
        "9000 GRACEX KBRCAL 1 1 open",
    ]
    (tmp_path / "soe").write_text("\r\n".join(lines), "utf-16")
    events = read_sequence_of_events(tmp_path / "soe")
    assert events.maneuvers("A").tolist() == [[100, 400], [9000, 12600]]
    assert events.maneuvers("B").tolist() == [[9000, 12600]] and not len(events.maneuvers("C"))


@pytest.mark.parametrize(
    "line", ["1 GRACEA MANV 4 1 2", "1 GRACEA MANV 1 nan", "soon GRACEA MANV 0", "1 MANV"]
)
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "soe").write_text(f"0 GRACEA USO 1 1\n{line}\n")
    with pytest.raises(InputError, match="soe, line 2"):
        read_sequence_of_events(tmp_path / "soe")
