"""Files as the data centers write them, made without the product's readers."""

import gzip
import io
import tarfile

import numpy as np

from gracejax import GravityField
from gracejax.frames import iso_time
from gracejax.io import write_gravity_field
from gracejax.io.level1.layouts import LAYOUTS


def put(path, content):
    """Write text or bytes, gzipped if the name says so."""
    content = content.encode() if isinstance(content, str) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)
    return path


def put_archive(path, members):
    """A tar file that also holds a report and a resource fork for each member."""
    path.parent.mkdir(parents=True, exist_ok=True)
    litter = {f"._{name}": b"\0\5\x16\7" for name in members} | {
        f"{name[:-4]}.rpt": b"0 1" for name in members
    }
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for name, content in (litter | members).items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return path


def classic_binary(table):
    """A product of GRACE, big-endian."""
    head = LAYOUTS[table.product].head
    records = np.zeros(len(table), [(name, ">" + kind) for name, kind in head])
    for name, _ in head:
        records[name] = table[name]
    lines = [
        f"FILE TYPE ip{table.product}F            : 7",
        "FILE FORMAT 0=BINARY 1=ASCII  : 0",
        "END OF HEADER",
    ]
    return "".join(f"{line:80}\n" for line in lines).encode() + records.tobytes()


def groops_text(kind, start, offset, values):
    """An instrument file of one arc, `offset` seconds after the midnight `start`."""
    days, rest = np.divmod(offset, 86400)
    mjd = (start + 43200) // 86400 + 51544 + days.astype(int)
    rows = (
        f" {day}{f'{seconds / 86400:.18f}'[1:]} " + " ".join(f"{value:.15e}" for value in row)
        for day, seconds, row in zip(mjd, rest, values, strict=True)
    )
    return "\n".join(
        ["groops instrument version=20200123", "# TYPE", f"{kind} 1", f"{len(offset)}", *rows, ""]
    )


def aod1b_text(sets, header=""):
    """From C and S by the end of their titles, such as "OF TYPE cos"."""
    lines = [f"{header}END OF HEADER"]
    for number, (title, (c, s)) in enumerate(sets.items(), 1):
        terms = list(zip(*np.tril_indices(len(c)), strict=True))
        lines.append(f"DATA SET {number:02}: {len(terms):6} COEFFICIENTS {title}")
        lines += [f"{n:3} {m:3} {c[n, m]:.9E} {s[n, m]:.9E}" for n, m in terms]
    return "\n".join([*lines, ""])


def aod1b_day(times, fields):
    """Only the sum, of type glo, has the given values."""
    shares = {"atm": 0.7, "ocn": 0.3, "glo": 1, "oba": -1}
    return aod1b_text(
        {
            f"FOR {iso_time(time)[:19].replace('T', ' ')} OF TYPE {kind}": share * field
            for time, field in zip(times, fields, strict=True)
            for kind, share in shares.items()
        }
    )


def aod1b_tide(wave, fields, medium="ATM"):
    header = f"PARTIAL TIDE                  : {wave}\nPRESSURE TYPE (ATM OR OCN)    : {medium}\n"
    return aod1b_text({"OF TYPE cos": fields[0], "OF TYPE sin": fields[1]}, header)


def put_atlas(folder, fields, multipliers, admittance):
    """The files take the folder's name. `admittance` has a row for each wave, and a column for each line."""
    folder.mkdir(parents=True)
    names = [[f"{folder.name}_{wave}_{kind}.gfc" for kind in ("cos", "sin")] for wave in range(len(fields))]
    for name, (c, s) in zip(np.ravel(names), np.concatenate(fields), strict=True):
        write_gravity_field(folder / name, GravityField(c, s))
    put(folder / f"{folder.name}_001fileList.txt", "".join(f"{cos} {sin} \n" for cos, sin in names))
    np.savetxt(folder / f"{folder.name}_002doodson.txt", multipliers, "%4d")
    np.savetxt(folder / f"{folder.name}_003admittance.txt", admittance)
    return folder
