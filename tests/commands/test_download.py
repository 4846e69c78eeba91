"""Every request goes to a server that the test starts on loopback."""

import collections
import http.server
import re
import threading
import tomllib
from pathlib import Path

import pytest

from gracejax import DataWarning, InputError, commands

CONTENT = b"\x1f\x8b" + bytes(5000)


@pytest.fixture
def service(tmp_path, monkeypatch):
    """A function that downloads, and the count of requests by path. The day in a path picks the behavior."""
    requests = collections.Counter()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests[self.path] += 1
            absent = re.search(r"06-03|06-0[67].*ACX2|06-07.*ACX|2010-07_03|EOT", self.path)
            self.send_response(404 if absent else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            cut = "06-05" in self.path or ("06-02" in self.path and requests[self.path] == 1)
            self.wfile.write(CONTENT[:100] if cut else CONTENT)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("gracejax.io.remote._FIRST_PAUSE", 0)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}"
        fixed = {
            "base_url": base,
            "ocean_tides_url": f"{base}/fes.dat",
            "graz_url": f"{base}/graz",
            "cache": tmp_path / "cache",
            "out": tmp_path / "out",
        }
        yield lambda **flags: commands.download(**fixed, overwrite=True, **flags), requests
        server.shutdown()


def test_cut_transfers_are_retried_missing_days_warn_and_the_cache_serves_the_rest(service, tmp_path):
    download, requests = service
    with pytest.warns(DataWarning, match="2023-06-03"):
        summary = download(start="2023-06-01", end="2023-06-03", ocean_tides=True, dealiasing=True)
    assert [summary[key] for key in ("downloaded", "cached", "missing")] == [8, 0, 3]
    configuration = tomllib.loads((tmp_path / "out/recover.toml").read_text())
    assert [Path(path).read_bytes() for path in configuration["data"]] == [CONTENT] * 4
    assert download(start="2023-06-01", end="2023-06-02")["cached"] == 4
    assert requests["/Level-1B/JPL/INSTRUMENT/RL04/2023/gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz"] == 1


def test_a_lasting_failure_leaves_no_half_file(service, tmp_path):
    with pytest.raises(InputError, match="failed 3 times"):
        service[0](start="2023-06-04", end="2023-06-05", retries=2)
    assert [path.name[11:21] for path in (tmp_path / "cache/level1b").iterdir()] == ["2023-06-04"] * 2


def test_the_transplant_comes_from_acx2_or_else_from_acx(service, tmp_path):
    with pytest.warns(DataWarning, match="06-07.*ACT1B in place of ACH1B"):
        service[0](start="2023-06-06", end="2023-06-08")
    data = tomllib.loads((tmp_path / "out/recover.toml").read_text())["data"]
    assert [path.split("2023-")[-1] for path in data if "ACX" in Path(path).name] == [
        "06-06_RL04.ascii.ACX.tgz",
        "06-08_RL04.ascii.ACX2.tgz",
    ]


def test_grace_takes_rl03_where_there_is_one(service, tmp_path):
    with pytest.warns(DataWarning, match="2010-07_03.*those of RL02"):
        service[0](start="2010-06-30", end="2010-07-01")
    data = tomllib.loads((tmp_path / "out/recover.toml").read_text())["data"]
    assert [Path(path).name[9:-7] for path in data] == ["2010-06-30_02", "2010-07-01_02", "2010-06_03"]


def test_monthly_fields_come_alone_and_the_growing_notes_anew(service, tmp_path):
    flags = {"start": "2008-01", "end": "2008-03", "level1b": False, "monthly_fields": True}
    assert service[0](**flags, technical_notes=True)["downloaded"] == 5
    assert service[0](**flags, technical_notes=True)["downloaded"] == 2
    mass = tomllib.loads((tmp_path / "out/mass.toml").read_text())
    assert Path(mass["files"][2]).name == "ITSG-Grace2018_n96_2008-03.gfc" and "TN-14" in mass["tn14"]
    assert not (tmp_path / "out/recover.toml").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"start": "2017-06-01"}, "within one mission"),
        ({"start": "2008-06-01", "end": "2008-06-01", "laser": True}, "GRACE-FO alone"),
        ({"ocean_tides": True, "ocean_atlas": "FES2014b"}, "Choose one"),
        ({"level1b": False}, "nothing to fetch"),
        ({"ocean_atlas": "EOT"}, "Check the name of the atlas"),
        ({"ocean_atlas": "../x"}, "ocean_atlas"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(service, flags, cause):
    with pytest.raises(InputError, match=cause):
        service[0](**{"start": "2023-06-01", "end": "2023-06-01"} | flags)
