"""Files that hold Level-1 products: a single one, a daily archive, or a simulated day in HDF5.

Archives are read in place. Nothing is ever unpacked to disk.
"""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from gracejax.errors import InputError
from gracejax.io.foreign import refuse_foreign
from gracejax.io.hdf5 import read_hdf5, write_hdf5
from gracejax.io.ledger import Verdict, note
from gracejax.io.level1.files import level1_name, parse_level1
from gracejax.io.level1.groops import is_groops_instrument, parse_groops_instrument
from gracejax.io.level1.names import parse_name
from gracejax.io.level1.plausibility import plausible
from gracejax.io.level1.sp3 import is_sp3, parse_sp3
from gracejax.io.level1.swarm import is_cdf, read_swarm_accelerations
from gracejax.io.level1.table import Level1
from gracejax.io.text import MAX_UNPACKED_BYTES, PathLike, first_bytes, read_bytes, read_limited, unpack

_ARCHIVE = re.compile(r".*\.(tgz|tar|tar\.gz|zip|h5)", re.IGNORECASE)
_MAX_ARCHIVE_BYTES = 8 * MAX_UNPACKED_BYTES
Wanted = Callable[[str, str], bool]  # of the product and the satellite's letter


def is_archive(path: PathLike) -> bool:
    return bool(_ARCHIVE.fullmatch(Path(path).name))


def other_orbit_parser(content: bytes) -> Callable[[bytes, str], Level1] | None:
    """The parser of a file that is not JPL's but stands for one of its products, told by how it starts."""
    return (
        parse_groops_instrument if is_groops_instrument(content) else parse_sp3 if is_sp3(content) else None
    )


def read_products(path: PathLike, wanted: Wanted = lambda product, satellite: True) -> Iterator[Level1]:
    """The product of a single file, or the wanted ones of an archive."""
    if is_cdf(path):
        yield plausible(read_swarm_accelerations(path))
    elif not is_archive(path):
        content = read_bytes(path)
        parse = other_orbit_parser(content)
        yield plausible(parse(content, str(path))) if parse else parse_level1(content, str(path))
    elif str(path).lower().endswith(".h5"):
        for name, columns in read_hdf5(path, "level1")["products"].items():
            if wanted(name[:5], name.split("_")[2]):
                text = {key: value.astype(str) for key, value in columns.items() if value.dtype.kind in "SU"}
                yield plausible(Level1(name[:5], columns | text, f"{path}::{name}"))
    else:

        def chosen(member: str) -> bool:
            name = parse_name(member)
            return name is not None and name.origin == "jpl" and wanted(name.product, name.satellite)

        for source, content in archive_members(Path(path), chosen):
            note([source], Verdict.READ, "it is read")
            yield parse_level1(content, source)


def archive_members(path: Path, wanted: Callable[[str], bool]) -> Iterator[tuple[str, bytes]]:
    """Each member whose file name is `wanted`, as `archive::member` and its content, unzipped if need be."""

    def chosen(name: str) -> bool:
        note([f"{path}::{name}"], Verdict.NOT_NEEDED, "it is not read")
        return wanted(PurePosixPath(name).name)

    def read(name: str, stream: IO[bytes]) -> tuple[str, bytes]:
        source = f"{path}::{name}"
        return source, unpack(read_limited(stream, source), source)

    try:
        if path.suffix.lower() == ".zip" or first_bytes(path, 4) == b"PK\x03\x04":
            with zipfile.ZipFile(path) as folder:
                for name in filter(chosen, folder.namelist()):
                    with folder.open(name) as stream:
                        yield read(name, stream)
            return
        with tarfile.open(path) as archive:
            for member in archive:
                if member.size > MAX_UNPACKED_BYTES or member.offset > _MAX_ARCHIVE_BYTES:
                    raise InputError(
                        f"{path}: unpacks to more than the limit at {member.name}. Give daily archives."
                    )
                if member.isfile() and chosen(member.name) and (content := archive.extractfile(member)):
                    yield read(member.name, content)
    except (OSError, EOFError, zlib.error, tarfile.TarError, zipfile.BadZipFile) as error:
        if path.is_file():
            refuse_foreign(first_bytes(path, 1024), str(path))
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{path}: cannot be read as an archive ({cause}). Check the path, or get it again."
        ) from None


def read_level1(path: PathLike, product: str | None = None, satellite: str | None = None) -> Level1:
    """Read a Level-1 product from RL04 ASCII or from the classic ASCII or binary form, plain or gzipped.

    SP3 orbits, GROOPS instrument files and Swarm's ACCxCAL come back as the product that they correspond to. From an
    archive, `product` and `satellite` pick one member, as in `read_level1(path, "ACT1B", "C")`.
    """
    offered = []

    def wanted(name: str, letter: str) -> bool:
        offered.append(f"{name} {letter}")
        return product is not None and name == product.upper() and letter == (satellite or letter).upper()

    tables = list(read_products(path, wanted))
    if len(tables) != 1:
        raise InputError(
            f"{path}: name one product and satellite of this archive. It holds {', '.join(offered) or 'none'}."
        )
    if product is not None and tables[0].product != product.upper():
        raise InputError(f"{path} is {tables[0].product}, not {product}. Give another file.")
    return tables[0]


def write_products(path: PathLike, tables: Sequence[Level1], pair: str = "Y") -> None:
    """A day's products as one HDF5 file."""

    def compact(column: np.ndarray) -> np.ndarray:
        return column.astype("S") if column.dtype.kind == "U" else column

    products = {
        level1_name(table, pair).removesuffix(".txt"): {
            name: compact(column) for name, column in table.columns.items()
        }
        for table in tables
    }
    write_hdf5(path, "level1", {"products": products})
