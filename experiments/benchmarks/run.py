"""Time gracejax against its baselines, all in one run. docs/performance.md has the method and the figures."""

import argparse
import subprocess
import sys
from pathlib import Path

import against_groops
import long_runs
from kernels import KERNELS

NAMES = (
    *KERNELS,
    "demo",
    "pass-60",
    "simulate",
    "month",
    "months",
    "features",
    "scaling",
    "iterative",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all if none is given"
    )
    parser.add_argument("--groops", type=Path, help="a GROOPS executable; without it, the baseline is dsyrk")
    parser.add_argument("--case", type=Path, help="groops_case.py, which writes GROOPS's jobs")
    parser.add_argument(
        "--work", type=Path, default=Path("results/benchmarks"), help="simulated inputs are kept here"
    )
    parser.add_argument("--device", default="auto", help="of the runs on 30 days: auto, cpu or gpu")
    parser.add_argument(
        "--earlier",
        metavar="COMMIT",
        help="time the demo, the simulation and the month of that commit beside today's",
    )
    options = parser.parse_args()
    if set(options.names) - set(NAMES) or bool(options.groops) != bool(options.case):
        parser.error(f"choose from {', '.join(NAMES)}, and give --groops and --case together")
    sys.stdout.reconfigure(line_buffering=True)
    work = options.work.resolve()
    groops = against_groops.Groops(options.groops, options.case, work) if options.groops else None
    for name in options.names or NAMES:
        if name in KERNELS:
            subprocess.run([sys.executable, Path(__file__).with_name("kernels.py"), name], check=True)
        elif name == "demo":
            long_runs.demo(work, options.earlier)
        elif name == "simulate":
            long_runs.simulation(work, options.earlier)
        elif name in ("month", "months"):
            seconds = long_runs.complete_month(work, options.device, options.earlier, name == "months")
            if groops is not None:
                theirs = groops.one_pass(96, 30)
                print(
                    f"one pass of GROOPS through 30 days: {theirs:.0f} s, or {theirs / seconds:.1f} plain months"
                )
        elif name == "features":
            long_runs.month_with_features(work, options.device)
        elif name == "scaling":
            long_runs.scaling(work, options.device)
        elif name == "iterative":
            long_runs.iterative_month(work, options.device)
        elif groops is None:
            print(f"{name} needs --groops and --case; 'normals' compares with dsyrk instead")
        else:
            against_groops.compare(groops, 60)
            long_runs.full_pass(work, against_groops.DAYS, groops.one_pass(60))


if __name__ == "__main__":
    main()
