"""How often the truth lies within one sigma of `estimate_mass`, over simulated series with interannual signal.

PYTHONPATH=tests python experiments/mass/coverage.py --series 200 --max-degree 30
"""

import argparse

import numpy as np
from simulated_water import Hydrology

from gracejax.mass import estimate_mass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--months", type=int, default=180)
    parser.add_argument("--max-degree", type=int, default=30)
    options = parser.parse_args()
    random = np.random.default_rng(0)
    hydrology = Hydrology(random, options.max_degree, 120)
    trends, months = [], []
    for _ in range(options.series):
        series, mass, trend = hydrology.draw(random, options.months)
        found = estimate_mass(series, hydrology.basins)
        trends.append(np.abs(found.fit.trend - trend) < found.fit.trend_sigma)
        months.append(np.mean(np.abs(found.mass - mass) < found.sigma, axis=0))
    print(f"{'':12} trends months regions")
    names = np.array([basin.name for basin in hydrology.basins])
    for name, chosen in ({name: names == name for name in names} | {"all": names != ""}).items():
        print(
            f"{name:12}",
            *(f"{np.array(inside)[:, chosen].mean():6.1%}" for inside in (trends, months)),
            chosen.sum(),
        )


if __name__ == "__main__":
    main()
