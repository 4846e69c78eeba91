"""What a run keeps in memory, and what a later run finds on disk."""

import numpy as np
import pytest

from gracejax.commands import progress
from gracejax.io import store
from gracejax.io.store import CheckpointedStore, DiskStore


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(store.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress.time, "perf_counter", lambda: now[0])
    return now


def test_values_reach_the_disk_when_they_do_not_fit_or_when_it_is_time(tmp_path, clock):
    disk = DiskStore(tmp_path)
    kept, small, large = CheckpointedStore(disk, 1000, 60), np.arange(100.0), np.arange(50.0)
    kept.update(small=small, again=[small], passing=1)
    del kept["passing"], kept["again"]
    assert kept["small"] is small and not list(disk)
    kept["large"] = large
    assert sorted(disk) == list(kept) == ["large", "small"] and kept["small"] is small
    assert kept["large"] is not large and (kept["large"] == large).all()
    clock[0] = 61
    kept["state"] = 1
    assert "state" in disk

    kept["state"] = 2
    del kept["small"]
    assert "small" not in kept and kept.get("small") is None
    later = CheckpointedStore(DiskStore(tmp_path), 1000)
    assert later["state"] == 1 and (later["small"] == small).all()  # the checkpoint is still whole
    clock[0] = 122
    kept["next"] = 3
    assert sorted(disk) == ["large", "next", "state"] and disk["state"] == 2


def test_a_store_that_has_overflowed_keeps_only_its_lasting_share(tmp_path):
    kept, values = CheckpointedStore(DiskStore(tmp_path), 1000, lasting_share=0.4), {}
    for key in "abcde":
        kept[key] = values[key] = np.full(40, float(ord(key)))
    assert [key for key in kept if kept[key] is values[key]] == ["a"]
    assert all((kept[key] == value).all() for key, value in values.items())


def test_a_long_stage_tells_the_time_that_it_has_left(clock, capsys):
    display = progress.ProgressDisplay()
    for clock[0], done in ((5, 10), (7, 11), (25, 20)):
        display("normals", done, 30)
    assert capsys.readouterr().err.splitlines() == [
        "[    5 s] normals 10/30",
        "[   25 s] normals 20/30, 20 s left",
    ]
