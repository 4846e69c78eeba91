"""Every request goes to a server that the test starts on loopback."""

import base64
import collections
import gzip
import http.server
import os
import random
import re
import threading
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, strategies

from gracejax import DataWarning, InputError, commands
from gracejax.settings.addresses import credentials_in, public

CONTENT = gzip.compress(random.Random(0).randbytes(5000))
TEXT = b"cosine.gfc sine.gfc\n"
DAY = {"start": "2023-06-01", "end": "2023-06-01"}
NOTES = DAY | {"level1b": False, "technical_notes": True}


@pytest.fixture
def service(tmp_path, monkeypatch):
    """A server whose answer is the first of `rules` with a pattern in the path, and a function that downloads.

    A rule gives the status, the headers and the body, from the number of the request for that path.
    """
    requests, logins, rules = collections.Counter(), set(), {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests[self.path] += 1
            logins.add(self.headers["Authorization"])
            rule = next((rule for pattern, rule in rules.items() if re.search(pattern, self.path)), whole)
            status, headers, body = rule(requests[self.path], CONTENT if self.path.endswith("gz") else TEXT)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("gracejax.io.remote._FIRST_PAUSE", 0)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}"
        fixed = {
            "base_url": base,
            "ocean_tides_url": f"{base}/fes.dat",
            "graz_url": f"{base}/graz",
            "cache": tmp_path / "cache",
            "out": tmp_path / "out",
            "overwrite": True,
        }
        yield SimpleNamespace(
            download=lambda **flags: commands.download(**fixed | flags),
            written=lambda name: tomllib.loads((tmp_path / "out" / name).read_text()),
            base=base,
            requests=requests,
            logins=logins,
            rules=rules,
        )
        server.shutdown()


def whole(count, body):
    return 200, {"Content-Length": len(body)}, body


def status(number, **headers):
    return lambda count, body: (number, headers, b"")


def at_first(rule):
    return lambda count, body: (rule if count == 1 else whole)(count, body)


def cut(counted):
    return lambda count, body: (200, {"Content-Length": len(body)} if counted else {}, body[:-3])


def test_cut_transfers_are_retried_missing_days_warn_and_the_cache_serves_the_rest(service):
    service.rules |= {"06-02": at_first(cut(counted=True)), "06-03": status(404)}
    with pytest.warns(DataWarning, match="2023-06-03"):
        summary = service.download(start="2023-06-01", end="2023-06-03", ocean_tides=True, dealiasing=True)
    assert [summary[key] for key in ("downloaded", "cached", "missing")] == [8, 0, 3]
    assert [Path(path).read_bytes() for path in service.written("recover.toml")["data"]] == [CONTENT] * 4
    assert service.download(start="2023-06-01", end="2023-06-02")["cached"] == 4
    assert (
        service.requests["/Level-1B/JPL/INSTRUMENT/RL04/2023/gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz"] == 1
    )


@pytest.mark.parametrize(
    "rule",
    [
        cut(counted=True),
        cut(counted=False),
        status(503),
        lambda *_: whole(0, b"<html>"),
        lambda *_: whole(0, b""),
    ],
)
@pytest.mark.parametrize("name", ["noLRI.tgz", "fes.dat"])
def test_what_does_not_come_whole_is_never_cached(service, tmp_path, rule, name):
    service.rules[name] = rule
    with pytest.raises(InputError, match="failed 3 times"):
        service.download(**DAY, ocean_tides=True, retries=2)
    assert not [path for path in (tmp_path / "cache").rglob("*") if name in path.name]


def test_a_cut_archive_in_the_cache_is_fetched_again(service):
    service.download(**DAY)
    path = Path(service.written("recover.toml")["data"][0])
    path.write_bytes(CONTENT[:-3])
    assert service.download(**DAY)["downloaded"] == 1 and path.read_bytes() == CONTENT


def test_a_server_that_asks_for_a_pause_gets_it(service, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    service.rules["noLRI"] = at_first(status(429, **{"Retry-After": 7}))
    assert service.download(**DAY)["downloaded"] == 2 and pauses == [7]
    service.rules["TN-13"] = status(429, **{"Retry-After": 7200})
    with pytest.raises(InputError, match="wait for 120 minutes"):
        service.download(**NOTES)


@pytest.mark.parametrize("absent", [403, 404, 410])
def test_the_transplant_comes_from_acx2_as_soon_as_there_is_one(service, absent):
    def transplants():
        return [
            path.split("2023-")[-1] for path in service.written("recover.toml")["data"] if "ascii.ACX" in path
        ]

    service.rules["06-0[67].*ACX2|06-07.*ACX"] = status(absent)
    with pytest.warns(DataWarning, match="06-07.*ACT1B in place of ACH1B"):
        service.download(start="2023-06-06", end="2023-06-08")
    assert transplants() == ["06-06_RL04.ascii.ACX.tgz", "06-08_RL04.ascii.ACX2.tgz"]
    assert service.download(start="2023-06-06", end="2023-06-06")["cached"] == 2
    service.rules.clear()
    service.download(start="2023-06-06", end="2023-06-06")
    assert transplants() == ["06-06_RL04.ascii.ACX2.tgz"]


def test_grace_takes_rl03_where_there_is_one(service):
    service.rules["2010-07_03"] = status(404)
    with pytest.warns(DataWarning, match="2010-07_03.*those of RL02"):
        service.download(start="2010-06-30", end="2010-07-01")
    data = service.written("recover.toml")["data"]
    assert [Path(path).name[9:-7] for path in data] == ["2010-06-30_02", "2010-07-01_02", "2010-06_03"]


@pytest.mark.parametrize(
    ("day", "needed"),
    [("2016-11-12", False), ("2016-11-13", True), ("2017-06-29", True), ("2017-06-30", False)],
)
def test_the_transplant_of_grace_b_comes_with_its_days(service, day, needed):
    service.download(start=day, end=day)
    names = [Path(path).name for path in service.written("recover.toml")["data"]]
    assert ("grace_ACC1B_transplant_2016-11-13_2017-06-29_03.tar.gz" in names) == needed


@pytest.mark.parametrize(("dealiasing", "folder"), [(True, "TiME22_ATM"), (False, "aod1b-tides")])
def test_the_air_tides_are_those_that_the_dealiasing_leaves_out(service, dealiasing, folder):
    service.download(**DAY, dealiasing=dealiasing, atmospheric_tides=True)
    assert Path(service.written("recover.toml")["atmospheric_tides"]).name == folder


def test_monthly_fields_come_alone_and_the_growing_notes_anew(service, tmp_path):
    flags = {"start": "2008-01", "end": "2008-03", "level1b": False, "monthly_fields": True}
    assert service.download(**flags, technical_notes=True)["downloaded"] == 5
    assert service.download(**flags, technical_notes=True)["downloaded"] == 2
    mass = service.written("mass.toml")
    assert Path(mass["files"][2]).name == "ITSG-Grace2018_n96_2008-03.gfc" and "TN-14" in mass["tn14"]
    assert not (tmp_path / "out/recover.toml").exists()


def test_cached_notes_serve_with_their_date_while_the_server_is_down(service):
    service.download(**NOTES)
    path = service.written("mass.toml")["tn14"]
    os.utime(path, (1.7e9, 1.7e9))
    service.rules["TN-"] = status(503)
    with pytest.warns(DataWarning, match=r"TN-14.*the copy of 2023-11-1\d serves"):
        assert service.download(**NOTES)["cached"] == 2
    assert service.written("mass.toml")["tn14"] == path


@pytest.mark.parametrize(
    ("typed", "meant"), [("hunter2", "hunter2"), ("hu%40nter2", "hu@nter2"), ("h@u/n#ter2",) * 2]
)
@pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
def test_a_password_goes_to_the_server_and_nowhere_else(service, tmp_path, typed, meant):
    base = service.base.replace("//", f"//me:{typed}@")
    flags = DAY | {"base_url": base, "graz_url": base, "ocean_tides_url": f"{base}/fes.dat?token=ter2"}
    service.rules["ACX|Covariance"] = status(404)
    said = [str(service.download(**flags, ocean_tides=True, kinematic_orbits=True))]
    assert service.logins == {f"Basic {base64.b64encode(f'me:{meant}'.encode()).decode()}"}
    assert service.requests["/fes.dat?token=ter2"] == 1
    for number, changes in (
        (401, {}),
        (403, {}),
        (500, {}),
        (200, {"base_url": f"ftp{base[4:]}"}),
        (200, {"graz_url": base[7:]}),
    ):
        service.rules["tgz"] = status(number)
        with pytest.raises(InputError) as error:
            service.download(**flags | {"start": "2023-07-01", "end": "2023-07-01"} | changes)
        said.append(str(error.value))
    stored = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [text for text in said if "ter2" in text]
    assert not [path for path in stored if b"ter2" in path.read_bytes() or "ter2" in path.name]


@given(strategies.text(strategies.characters(min_codepoint=33, max_codepoint=126), min_size=1, max_size=12))
def test_any_password_is_found_in_an_address(password):
    address = f"https://me:{password}@mirror.example/grace-fo"
    assert (
        public(address) == "https://mirror.example/grace-fo" and credentials_in(address) == f"me:{password}"
    )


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
    service.rules["EOT"] = status(404)
    with pytest.raises(InputError, match=cause):
        service.download(**DAY | flags)
