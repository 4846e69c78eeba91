"""The commands of docs/monthly-field.md, on simulated days that a server on loopback offers as the data centers do.

Whatever another file supersedes is spoiled. The two missions share their array shapes, to compile once.
"""

import dataclasses
import functools
import http.server
import json
import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest
from provider_files import aod1b_day, aod1b_tide, classic_binary, groops_text, put, put_archive, put_atlas

import gracejax as gj
from gracejax.cli.application import application
from gracejax.forces.ocean_tides import doodson_multipliers
from gracejax.frames import gps_seconds, iso_time
from gracejax.io.instruments.simulated import level1b_products
from gracejax.io.models.aod1b_tides import WAVES
from gracejax.simulation import Simulation, SimulationOptions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
DEGREE, DAYS, DAY = 16, 2, 86400
GUIDE = (Path(__file__).parents[2] / "docs/monthly-field.md").read_text().replace("\\\n", " ")


def random_fields(seed, size, *shape):
    degree = np.arange(9)[:, None]
    fields = np.random.default_rng(seed).normal(size=(*shape, 2, 9, 9)) * np.tri(9) * (degree >= 2)
    fields[..., 1, :, 0] = 0
    return size * fields / np.maximum(degree, 1)


def serve_models(root, mission, start):
    """Returns the true forces, which are made from the arrays and not from the files."""
    atlases = root / "graz/oceanAndAtmosphericTides/models"
    lines = np.array([doodson_multipliers(n) for n in (145555, 255555, 75555, 135655, 245655)], float)
    admittance = np.c_[np.eye(3), [0.2, 0, 0], [0, 0.2, 0]]
    ocean = gj.forces.OceanTides(random_fields(1, 5e-10, 3, 2), lines, admittance.T)
    put_atlas(atlases / "FES2014b_OCN", ocean.coefficients, lines, admittance)

    lines = np.array([doodson_multipliers(number) for number, _ in WAVES.values()], float)
    air = gj.forces.OceanTides(random_fields(2, 5e-11, 12, 2), lines, np.eye(12))
    put_atlas(atlases / "TiME22_ATM", air.coefficients, lines, np.eye(12))
    for (wave, (_, shift)), (cosine, sine) in zip(WAVES.items(), air.coefficients, strict=True):
        shifted = (cosine + 1j * sine) * np.exp(1j * np.radians(shift))
        path = root / f"grace/Level-1B/GFZ/AOD/RL06/TIDES/AOD1B_ATM_{wave}_06.asc.gz"
        put(path, aod1b_tide(wave, [shifted.real, shifted.imag]))

    times, fields = start + 10800.0 * np.arange(8 * DAYS + 8), random_fields(3, 1e-10, 8 * DAYS + 8)
    for time, own in zip(times.reshape(-1, 8), np.split(fields, DAYS + 1), strict=True):
        for release, factor in (("06", -1), ("07", 1)):
            date = iso_time(time[0])[:10]
            path = root / f"{mission}/Level-1B/GFZ/AOD/RL{release}/{date[:4]}/AOD1B_{date}_X_{release}.asc.gz"
            put(path, aod1b_day(time, factor * own))
    return ocean, air, gj.forces.Dealiasing(times, fields)


def spoiled(table):
    """Still valid, so that only the result can tell."""
    names = [name for name in table.columns if re.match("range_rate|[xyz]pos|lin_accl|quat[ijk]", name)]
    error = {"KBR1B": 1e-4, "GNV1B": 30.0, "ACT1B": 1e-6, "SCA1B": 0.05}[table.product]
    wave = error * np.sin(np.arange(len(table)) / 40)
    return dataclasses.replace(table, columns=table.columns | {name: table[name] + wave for name in names})


def products_of(day):
    """The K-band has one filled gap, whose range rate is wrong. A third of the accelerations have a harmless flag."""
    epoch, products = np.arange(DAY // 5), []
    for table in level1b_products(day):
        columns = dict(table.columns)
        if table.product == "KBR1B":
            columns |= {"qualflg": 128 * (epoch == 999), "range_rate": table["range_rate"] + (epoch == 999)}
        elif table.product.startswith("AC"):
            columns |= {"qualflg": 8 * (epoch % 3 == 0)}
        products.append(dataclasses.replace(table, columns=columns))
    return products


def members(tables, release, scratch=None):
    """By name: GRACE's binary files, or GRACE-FO's text if a `scratch` file is given to write it to."""
    found = {}
    for table in tables:
        date, binary = iso_time(table.gps_time[0])[:10], scratch is None
        name = f"{table.product}_{date}_{table.satellite or ('X' if binary else 'Y')}_{release}"
        if binary:
            found[f"{name}.dat"] = classic_binary(table)
        else:
            gj.io.write_level1(scratch, table)
            found[f"{name}.txt"] = scratch.read_bytes()
    return found


def serve_grace(root, days):
    folder, renewed = root / "grace/Level-1B/JPL/INSTRUMENT", {}
    for day in days:
        date, tables = iso_time(day.start)[:10], [t for t in products_of(day) if t.product != "AHK1B"]
        old = [table if table.product == "ACC1B" else spoiled(table) for table in tables]
        put_archive(folder / f"RL02/{date[:4]}/grace_1B_{date}_02.tar.gz", members(old, "02"))
        renewed |= members([table for table in tables if table.product in ("KBR1B", "SCA1B")], "03")
    put_archive(folder / f"RL03/grace_1B_{date[:7]}_03.tar.gz", renewed)
    return r"(KBR|SCA|GNV)1B_.*_02"


def serve_follow_on(root, days):
    """The first day has both ACX2 and an older ACX, and the second only ACX."""
    scratch = root / "scratch.txt"
    for day, newest in zip(days, ("ACX2", "ACX"), strict=True):
        date = iso_time(day.start)[:10]
        stem = f"grace-fo/Level-1B/JPL/INSTRUMENT/RL04/{date[:4]}/gracefo_1B_{date}_RL04.ascii"
        tables = {(table.product, table.satellite): table for table in products_of(day)}
        del tables["LRI1B", None]
        raw = tables["ACT1B", "D"]
        daily = [spoiled(t) if t is raw or t.product == "GNV1B" else t for t in tables.values()]
        older = members([spoiled(tables["KBR1B", None])], "03", scratch)
        put_archive(root / f"{stem}.noLRI.tgz", older | members(daily, "04", scratch))
        for kind, table in ({"ACX": spoiled(raw)} | {newest: raw}).items():
            hybrid = dataclasses.replace(table, product="ACH1B")
            put_archive(root / f"{stem}.{kind}.tgz", members([hybrid], "04", scratch))
    return r"GNV1B|ACT1B_.*_D|KBR1B_.*_03"


def serve_kinematic_orbits(root, mission, days):
    """Every 10 s by the receiver's clock, in the celestial frame, with errors of 1 to 3 cm that vary by epoch."""
    random, early = np.random.default_rng(4), 2e-7
    for day in days:
        date = iso_time(day.start)[:10]
        for number, orbit in enumerate(day.orbits[:, :-1:2], 1):
            name, offset = (
                f"{mission.upper().replace('-', '')}-{number}",
                10.0 * np.arange(len(orbit)) - early,
            )
            sigma = random.uniform(0.01, 0.03, (len(orbit), 3))
            position = orbit[:, :3] - early * orbit[:, 3:] + sigma * random.normal(size=sigma.shape)
            products = {
                "kinematicOrbit": (-6, np.pad(position, ((0, 0), (0, 6)))),
                "kinematicOrbitCovariance": (-5, np.pad(sigma**2, ((0, 0), (0, 3)))),
            }
            folder = root / f"graz/satelliteOrbitProducts/operational/{name}/kinematicOrbit/{date[:4]}"
            for product, (kind, values) in products.items():
                put(folder / f"{name}_{product}_{date}.txt.gz", groops_text(kind, day.start, offset, values))


def serve_level2(root, mission, start, truth):
    month = iso_time(start)[:7]
    series = "ITSG-Grace2018" if mission == "grace" else "ITSG-Grace_operational"
    path = put(root / f"graz/GRACE/{series}/monthly/monthly_n96/{series}_n96_{month}.gfc", "")
    gj.io.write_gravity_field(path, truth, path.stem)
    notes, mjd = root / "grace-fo/DOCUMENTS/TECHNICAL_NOTES", (start + 43200) // DAY + 51544
    span = " ".join(f"{iso_time(time)[:10].replace('-', '')}.0000" for time in (start, start + DAYS * DAY))
    geocenter = "".join(f"GRCOF2 1 {m} 0.0 0.0 4e-11 0.0 {span}\n" for m in (0, 1))
    put(notes / "TN-13_GEOC_CSR_RL06.3.txt", f"GRACE Technical Note 13\nend of header\n{geocenter}")
    c20 = float(truth.c[2, 0])
    put(
        notes / "TN-14_C30_C20_SLR_GSFC.txt",
        f"Product:\n{mjd}.0 0 {c20!r} 0 0 NaN NaN NaN {mjd + DAYS}.0 0\n",
    )


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as service:
        threading.Thread(target=service.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{service.server_port}"
        service.shutdown()


def run(begins, further):
    """The one line of the guide that begins so. Of two flags, the later counts."""
    (line,) = re.findall(rf"^gracejax ({begins} .*)$", GUIDE, re.MULTILINE)
    words = shlex.split(f"{line} {further}")
    application(words)(words, standalone_mode=False)
    return json.loads(Path(words[words.index("--out") + 1], "summary.json").read_text())


@pytest.mark.parametrize(("mission", "first"), [("grace", "2008-06-01"), ("grace-fo", "2023-06-01")])
def test_from_an_empty_folder_to_water_height(mission, first, server, tmp_path, monkeypatch):
    root, start = tmp_path / "server", gps_seconds(first)
    options = SimulationOptions(
        days=DAYS, start=first, max_degree=DEGREE, reference_degree=DEGREE, noise=mission
    )
    simulation = Simulation(options, forces=serve_models(root, mission, start))
    days, truth = list(simulation), simulation.true_field
    is_spoiled = (serve_grace if mission == "grace" else serve_follow_on)(root, days)
    serve_kinematic_orbits(root, mission, days)
    serve_level2(root, mission, start, truth)
    monkeypatch.chdir(tmp_path)
    gj.io.write_gravity_field("static.gfc", simulation.reference, "static")

    addresses = f"--base-url {server}/grace-fo --graz-url {server}/graz --ocean-tides-url {server}/none"
    brought = run(f"download --start {first}", f"--end {first[:-1]}{DAYS} {addresses} --cache cache")
    assert brought["missing"] == 0
    stated = f"--antenna-noise {simulation.instruments.antenna_noise}"
    summary = run("recover", f"--max-degree {DEGREE} --reference-degree {DEGREE} {stated}")

    members_by_state = {
        state: [row["file"].partition("::")[2] for row in summary["inputs"] if row["state"] == state]
        for state in ("used", "superseded")
    }
    assert not [name for name in members_by_state["used"] if re.match(is_spoiled, name)]
    assert len([name for name in members_by_state["superseded"] if re.match(is_spoiled, name)]) >= 4 * DAYS
    assert {row["state"] for row in summary["inputs"]} == {"used", "superseded"}
    assert "is preferred" in Path("june/field/report.html").read_text()
    flags = summary["quality_flags"]
    assert flags.pop("KBR1B") == {
        "records": DAYS * DAY // 5,
        "flagged": DAYS,
        "left_out": DAYS,
        "bit_7": DAYS,
    }
    assert sorted(flags) == (["ACC1B_A", "ACC1B_B"] if mission == "grace" else ["ACH1B_D", "ACT1B_C"])
    field = gj.read_gravity_field("june/field/solution.gfc")
    sigma = np.stack([field.c_sigma, field.s_sigma])
    ratio = np.sqrt(np.mean(((field.coefficients - truth.coefficients)[sigma > 0] / sigma[sigma > 0]) ** 2))
    assert summary["days"] == DAYS and summary["converged"]
    assert 0.8 < ratio < 1.25
    assert summary["variance_factors"]["range_rate"] == pytest.approx(1, abs=0.15)

    found = run("mass", "--no-report")["points"]
    expected = gj.commands.mass(
        next(Path("cache/level2").iterdir()),
        subtract="static.gfc",
        tn13="none",
        tn14="none",
        gaussian=300,
        point=[(-3, -60)],
        report=False,
    )["points"]
    np.testing.assert_allclose(found, expected, rtol=0.05)
