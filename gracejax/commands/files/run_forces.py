"""gracejax forces"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from gracejax.commands.background import load_background
from gracejax.commands.results import Results
from gracejax.commands.surface_model import load_surface_model, surface_inputs
from gracejax.errors import InputError
from gracejax.forces import Force, Pointing, SampledAttitude, State, StaticGravity
from gracejax.frames import environment_at, iso_time
from gracejax.frames.time import gps_minus_utc
from gracejax.io import read_level1
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.observations import ORBIT_PRODUCTS, merged, orbit_frame, with_velocities
from gracejax.io.level1.layouts import POSITION, QUATERNION, VELOCITY
from gracejax.io.level1.names import SP3_LETTERS
from gracejax.io.tables import write_numbers
from gracejax.io.text import PathLike
from gracejax.report.forces_report import forces_report
from gracejax.sensors import SatelliteData
from gracejax.settings.forces import ForcesSettings
from gracejax.signal import TimeSeries


@eqx.filter_jit
def _each(models: Mapping[str, Force], state: State) -> dict[str, Float[Array, "epoch 3"]]:
    return {name: model.acceleration(state) for name, model in models.items()}


def _attitude(path: Path | None) -> Pointing | SampledAttitude:
    if path is None:
        return Pointing()
    series = merged([read_level1(path, "SCA1B")], QUATERNION, 0)
    if series is not None:
        length = np.linalg.norm(series.values, axis=1)
        if (usable := np.abs(length - 1) < 0.01).any():
            return SampledAttitude(series.offset[usable], series.values[usable] / length[usable, None])
    raise InputError(f"{path} holds no unit quaternions. Give another SCA1B, or leave out --attitude.")


def forces(orbit: PathLike | None = None, *, config: PathLike | None = None, **flags: Any) -> dict[str, Any]:
    """Write forces.csv: frames and each force, in a row for every record of an orbit; returns the summary."""
    settings = load_settings(ForcesSettings, config, {"orbit": orbit} | flags)
    with Results(settings, ["forces.csv"]) as results:
        table = read_level1(settings.orbit)
        if table.product not in ORBIT_PRODUCTS or not len(table):
            raise InputError(
                f"{settings.orbit} holds {len(table)} records of {table.product}. Give an orbit: GNV1B or GNI1B."
            )
        series = with_velocities(table.series(*POSITION, *VELOCITY), str(settings.orbit))
        time = series.start + series.offset
        background = load_background(settings, (time.min() + time.max()) / 2)
        results.record_inputs(
            [settings.orbit, settings.attitude, *background.files, *surface_inputs(settings)]
        )
        results.progress("evaluating", 0, 1)
        for model in background.forces.values():
            model.check_span(time.min(), time.max())
        environment = environment_at(series.start, series.offset, background.rotation)
        if orbit_frame(table) == "inertial":
            inertial, fixed = series.values, np.asarray(environment.state_to_earth_fixed(series.values))
        else:
            inertial, fixed = np.asarray(environment.state_to_inertial(series.values)), series.values
        field = background.reference.plus(-background.reference.with_max_degree(0).coefficients)
        models = {"static": StaticGravity(field)} | {
            name: model.around(time.min(), np.ptp(time)) for name, model in background.forces.items()
        }
        track = State(inertial[:, :3], inertial[:, 3:], environment)
        letter = SP3_LETTERS.get(table.satellite or "", table.satellite or "")
        flown = SatelliteData(letter, TimeSeries(series.start, series.offset, inertial), "inertial")
        surface = load_surface_model(settings).forces(
            flown.published_name, _attitude(settings.attitude), track
        )
        surface["drag"].check_span(time.min(), time.max())
        models |= surface
        found = _each(models, track)
        accelerations = {name: np.asarray(found[name]) for name in models}

        earth = background.rotation.orientation(series.start, series.offset)
        columns = {"gps_time": time}
        for prefix, state in (("itrf", fixed), ("gcrs", inertial)):
            columns |= {
                f"{prefix}_{axis}": part
                for axis, part in zip(("x", "y", "z", "vx", "vy", "vz"), state.T, strict=True)
            }
        orientation = np.c_[
            earth.pole, earth.ut1_minus_gps + gps_minus_utc(time), earth.celestial_pole_offset
        ]
        columns |= dict(zip(("xp", "yp", "ut1_utc", "dx", "dy"), orientation.T, strict=True))
        vectors = {body: environment.bodies[body] for body in ("sun", "moon")} | {
            "static": accelerations["static"]
        }
        vectors |= {"static_itrf": environment.to_earth_fixed(accelerations["static"])} | accelerations
        columns |= {
            f"{name}_{axis}": part
            for name, v in vectors.items()
            for axis, part in zip("xyz", np.asarray(v).T, strict=True)
        }
        write_numbers(results.path("forces.csv"), columns, 17)
        rms = {name: np.sqrt(np.mean(np.sum(values**2, axis=1))) for name, values in accelerations.items()}
        summary = {
            "records": len(series),
            "start": iso_time(time.min()),
            "end": iso_time(time.max()),
            "rms": rms,
        }
        return results.finish(summary, {"forces": columns}, lambda: forces_report(time, accelerations))
