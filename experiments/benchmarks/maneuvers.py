"""Seconds for 200 Monte Carlo runs of the standard four maneuvers: simulation with all errors, and ASCREST.

The target is under 60 s once compiled.
"""

import time

import jax
import numpy as np

from gracejax.calibration.maneuvers import estimate_center_of_mass
from gracejax.simulation.maneuvers import CenterOfMassCampaign, ErrorSources

RUNS, BATCH = 200, 10  # a batch that stays in a CPU's cache


def main() -> None:
    campaign, offset = CenterOfMassCampaign.plan(), np.array([2e-4, 2e-4, -2e-4])
    keys = jax.random.split(jax.random.key(0), (RUNS // BATCH, BATCH))

    def run(campaign: CenterOfMassCampaign, key: jax.Array) -> jax.Array:
        return estimate_center_of_mass(campaign.fly(key, offset, ErrorSources())[0]).offset - offset

    begin = time.perf_counter()
    compiled = jax.jit(jax.vmap(run, (None, 0))).lower(campaign, keys[0]).compile()
    print(f"compilation: {time.perf_counter() - begin:.1f} s", flush=True)
    begin, used = time.perf_counter(), time.process_time()
    errors = np.concatenate([compiled(campaign, batch) for batch in keys])
    print(f"{RUNS} runs: {time.perf_counter() - begin:.1f} s ({time.process_time() - used:.1f} s of CPU)")
    print("RMS error (um):", np.round(1e6 * np.sqrt(np.mean(errors**2, axis=0)), 2))


if __name__ == "__main__":
    main()
