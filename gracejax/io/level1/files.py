"""One Level-1 file: the RL04 or classic header, which tells how to read the body."""

import re
import warnings
from pathlib import PurePath

import numpy as np

from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.io.atomic import write_text
from gracejax.io.level1.ascii_body import fixed_columns, parse_ascii
from gracejax.io.level1.binary_body import parse_binary
from gracejax.io.level1.layouts import LAYOUTS, ascii_names
from gracejax.io.level1.plausibility import plausible
from gracejax.io.level1.table import Level1
from gracejax.io.text import MAX_HEADER_BYTES, PathLike, decode, refuse_other_separators

_FLAGS = re.IGNORECASE | re.MULTILINE
END_OF_HEADER = re.compile(r"^[ \t]*(#[ \t]*End\s+of\s+YAML\s+header|END\s+OF\s+HEADER).*\n?", _FLAGS)
_PRODUCT = "([A-Z]{3}1[AB])"
# For an RL04 file that has been renamed: a column, words of the title, and the product they mean.
_SIGNATURES = (
    ("biased_range", "laser|LRI", "LRI1B"),
    ("biased_range", "", "KBR1B"),
    ("xpos", "inertial", "GNI1B"),
    ("xpos", "", "GNV1B"),
    ("acl_x_res", "hybrid", "ACH1B"),
    ("acl_x_res", "transformed|transplant", "ACT1B"),
    ("acl_x_res", "", "ACC1B"),
    ("qual_rss", "", "SCA1B"),
    ("on_time_orb_ctrl_1", "", "THR1B"),
    ("mass_thr", "", "MAS1B"),
)


def parse_level1(content: bytes, source: str) -> Level1:
    """Parse a Level-1 file. Its content tells which header it has, since some GRACE-FO files have the classic one."""
    binary = re.search(rb"0=BINARY[ \t]+1=ASCII[ \t]*:[ \t]*0", content[:4000], re.IGNORECASE)
    text = content[:MAX_HEADER_BYTES].decode("latin-1") if binary else decode(content)
    end = END_OF_HEADER.search(text, 0, MAX_HEADER_BYTES)
    if end is None:
        refuse_other_separators(text, source)
        raise InputError(
            f"{source}: no Level-1 header ends in the first {MAX_HEADER_BYTES >> 20} MiB. Give a file in the "
            "RL04 or classic format, with its header, or an SP3 or GROOPS file with no title above its first line."
        )
    header, first_line = text[: end.start()], text.count("\n", 0, end.end()) + 1
    if "yaml" in end[1].lower():
        product, names = _describe_rl04(header, source)
        columns = parse_ascii(text[end.end() :], names, source, first_line)
    elif binary:
        product = _classic_product(header, source)
        columns = parse_binary(content[end.end() :], LAYOUTS[product], source)
    else:
        product = _classic_product(header, source)
        # A log packet may hold a bare carriage return, which ends no record.
        body = (
            re.sub(r"\n(?![ \t]*\d+[ \t]+\d+[ \t]+[A-Z][ \t])", " ", text[end.end() :])
            if product == "ILG1A"
            else text[end.end() :]
        )
        columns = parse_ascii(body, ascii_names(product), source, first_line)
    table = Level1(product, _with_satellite_in_place(columns), source)
    stated = re.search(r"(?:num_records|NUMBER\s+OF\s+DATA\s+RECORDS)\s*:\s*(\d+)", header, _FLAGS)
    if stated and len(table) < int(stated[1]):
        warnings.warn(
            f"{source} has {len(table)} records, though its header says {stated[1]}. Get it again if it was cut.",
            DataWarning,
            stacklevel=2,
        )
    return plausible(table)


def _with_satellite_in_place(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """RL04's MAG1A prints the satellite before the time scale, though its header lists it after."""
    if {"time_ref", "GRACEFO_id"} <= columns.keys() and columns["time_ref"][:1].tolist() in (["C"], ["D"]):
        return columns | {"time_ref": columns["GRACEFO_id"], "GRACEFO_id": columns["time_ref"]}
    return columns


def _named_product(source: str) -> str | None:
    match = re.match(_PRODUCT, PurePath(source.rpartition("::")[2]).name.upper())
    return match[1] if match else None


def _classic_product(header: str, source: str) -> str:
    match = re.search(rf"FILE\s+TYPE\s+ip{_PRODUCT}", header, _FLAGS)
    product = match[1].upper() if match else _named_product(source)
    if (product, _named_product(source)) == ("ACC1A", "AHK1B"):  # they share a layout, and its header line
        product = "AHK1B"
    if product is None or product not in LAYOUTS:
        raise InputError(
            f"{source}: the product is {product or 'not named'}. Give one of {', '.join(sorted(LAYOUTS))}."
        )
    return product


def _describe_rl04(header: str, source: str) -> tuple[str, list[str]]:
    # The header is searched, not loaded as YAML: no nesting or alias in it can cost time or memory.
    variables = re.split(r"^\s*variables\s*:\s*$", header, maxsplit=1, flags=_FLAGS)[-1]
    known = {name.lower(): name for product in LAYOUTS for name in [*ascii_names(product), "GRACEFO_id"]}
    # The AHK headers spell one name with a space: "TSU Z-".
    listed = re.findall(r"^[ \t]*-[ \t]+([\w.+-]+(?: [XYZ][+-])?)[ \t]*:[ \t]*$", variables, _FLAGS)
    names = [known.get(name.lower(), name.replace(" ", "_")) for name in listed]
    if "icu_blk_nr" in names and names[names.index("icu_blk_nr") - 1] == "v48msu":  # bit 25 goes unlisted
        names.insert(names.index("icu_blk_nr"), "status")
    if variables is header or not names or len(set(names)) < len(names):
        raise InputError(
            f"{source}: the header does not list each column once under 'variables'. Get the file again."
        )
    title = "".join(re.findall(r"^\s*title\s*:(.*)", header, _FLAGS))
    stated = re.search(rf"\b{_PRODUCT}\b", title)
    guesses = (
        product
        for column, words, product in _SIGNATURES
        if column in names and re.search(words, title, _FLAGS)
    )
    product = _named_product(source) or (stated[1] if stated else next(guesses, None))
    if product is None:
        raise InputError(f"{source}: the product cannot be told. Give the file its name from JPL back.")
    return product, names


def level1_name(table: Level1, pair: str = "Y") -> str:
    """JPL's name for the RL04 file of a day; `pair` stands for both satellites."""
    return f"{table.product}_{iso_time(np.median(table.gps_time))[:10]}_{table.satellite or pair}_04.txt"


def _listed_names(table: Level1, path: str) -> tuple[list[str], int]:
    """The header's variables, with one for each bit of prod_flag up to the last set, and that flag's width."""
    names = list(table.columns)
    if "prod_flag" not in names or not len(table):
        return names, 8
    head, flag = fixed_columns(names), int(table["prod_flag"][0])
    if (table["prod_flag"] != flag).any() or flag.bit_count() != len(names) - head:
        raise InputError(
            f"{path}: prod_flag does not match the columns. Set one bit for each that follows it."
        )
    rest = iter(names[head:])
    by_bit = [next(rest) if flag >> bit & 1 else f"unused_{bit}" for bit in range(flag.bit_length())]
    return names[:head] + by_bit, next(width for width in (8, 16, 32, 62) if width >= len(by_bit))


def write_level1(path: PathLike, table: Level1, source: str = "gracejax") -> None:
    """Write a Level-1 product as RL04 ASCII, with every digit. `source` says in the header where the data are from."""
    if any(np.ma.is_masked(column) for column in table.columns.values()):
        raise InputError(
            f"{path}: records of varying length cannot be written. Leave out the masked columns."
        )
    names, width = _listed_names(table, str(path))
    header = [
        "header:",
        "  dimensions:",
        f"    num_records: {len(table)}",
        "  global_attributes:",
        f"    processing_level: {table.product[3:]}",
        "    product_version: 04",
        f"    source: {' '.join(source.split())}",
        f"    title: {table.product}",
        "  non-standard_attributes:",
        "    epoch_time: 2000-01-01T12:00:00.00",
        "  variables:",
        *(f"    - {name}:\n        comment: column {i}" for i, name in enumerate(names, 1)),
        "# End of YAML header",
    ]
    widths = {"qualflg": 8, "prod_flag": width, "statusflag": 32}
    words = [
        map(f"{{:0{widths[name]}b}}".format if name in widths else str, column.tolist())
        for name, column in table.columns.items()
    ]
    write_text(path, "\n".join([*header, *map(" ".join, zip(*words, strict=True)), ""]))
