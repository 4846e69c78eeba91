"""A monthly field as a Level-2 GSM file, with the YAML header and the GRCOF2 records of Release 6."""

import datetime

import numpy as np

import gracejax
from gracejax.frames import iso_time
from gracejax.gravity import GravityField
from gracejax.io.atomic import write_text
from gracejax.io.text import PathLike

_HEADER = """header:
  dimensions:
    degree                : {degree}
    order                 : {degree}
  non-standard_attributes:
    product_id            : GSM-2
    format_id             :
      short_name          : SHM
      long_name           : Earth Gravity Spherical Harmonic Model Format
    normalization         : fully normalized
    permanent_tide_flag   : {tide}
    earth_gravity_param   :
      long_name           : gravitational constant times mass of Earth
      units               : m3/s2
      value               : {gm:.16e}
    mean_equator_radius   :
      long_name           : mean equator radius
      units               : meters
      value               : {radius:.16e}
    comments              : the sigmas are formal errors, and zero where the value is that of the reference field
  global_attributes:
    title                 : Geopotential coefficients
    source                : gracejax {version}
    processing_level      : 2
    time_coverage_start   : {start}.00
    time_coverage_end     : {end}.00
  variables:
{variables}
# End of YAML header
"""
_COLUMNS = {
    "record_key": "GRCOF2",
    "degree_index": "degree",
    "order_index": "order",
    "clm": "cosine coefficient",
    "slm": "sine coefficient",
    "clm_std_dev": "standard deviation of Clm",
    "slm_std_dev": "standard deviation of Slm",
    "epoch_begin_time": "start of the data, yyyymmdd.hhmm",
    "epoch_stop_time": "end of the data, yyyymmdd.hhmm",
    "solution_flags": "whether Clm and Slm are adjusted, and whether each has a prior",
}


def _moment(seconds: int) -> datetime.datetime:
    return datetime.datetime.fromisoformat(iso_time(seconds))


def gsm_name(span: tuple[int, int], max_degree: int) -> str:
    """The name of the file. Readers such as gravity-toolkit tell the layout by a center's code, and refuse others."""
    days = f"{_moment(span[0]):%Y%j}-{_moment(span[1] - 1):%Y%j}"
    return f"GSM-2_{days}_gracejax_like_UTCSR_{max_degree:04d}_0600"


def write_gsm(path: PathLike, field: GravityField, span: tuple[int, int], has_prior: bool = False) -> None:
    """Write a field with sigmas, whose data lie between these GPS seconds. The format knows no mean-tide system."""
    if field.tide_system == "mean_tide":
        field = field.with_tide_system("zero_tide")
    header = _HEADER.format(
        degree=field.max_degree,
        tide="exclusive" if field.tide_system == "tide_free" else "inclusive",
        gm=float(field.gm),
        radius=float(field.radius),
        version=gracejax.__version__,
        start=iso_time(span[0]),
        end=iso_time(span[1]),
        variables="\n".join(
            f"    {name}:\n      long_name           : {text}" for name, text in _COLUMNS.items()
        ),
    )
    times = " ".join(f"{_moment(time):%Y%m%d.%H%M}" for time in span)
    table = np.array([field.c, field.s, field.c_sigma, field.s_sigma])
    records = []
    for n, m in zip(*np.tril_indices(field.max_degree + 1), strict=True):
        c, s, c_sigma, s_sigma = table[:, n, m].tolist()
        adjusted = "".join("y" if sigma else "n" for sigma in (c_sigma, s_sigma))
        flags = adjusted + (adjusted if has_prior else "nn")
        records.append(
            f"GRCOF2 {n:4d} {m:4d} {c:18.11e} {s:18.11e} {c_sigma:10.4e} {s_sigma:10.4e} {times} {flags}\n"
        )
    write_text(path, header + "".join(records))
