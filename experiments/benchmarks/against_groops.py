"""One pass (integrate, normals, solve) by GROOPS and by gracejax on the same files."""

import functools
import importlib.util
import shutil
import xml.etree.ElementTree as ElementTree
from pathlib import Path
from types import ModuleType

import numpy as np
from processes import gracejax, side_by_side, stages, typical

import gracejax as gj

DAYS = 12
SHARED_FILES = ("reference.gfc", "covariance.txt", "ranging.dat")
PER_SATELLITE = ("orbit", "attitude", "positions")
# GROOPS's parameters and weights: an initial state and cubic splines on 6 h knots, colored ranging noise.
SAME_MODEL = (
    *("--non-gravitational", "empirical", "--empirical-degree", 3, "--empirical-interval", 21600),
    *("--empirical-sigma", 1e-5, 1e-5, 1e-5),
)
ONE_PASS = ("--background", "static", "--range-rate-spectrum", "instrument", "--iterations", 1, "--no-report")


class Groops:
    """Runs the case as two processes of half the days and one BLAS thread each, which is its fastest way."""

    def __init__(self, executable: Path, case_writer: Path, work: Path) -> None:
        self.executable, self.work, self.data = executable.resolve(), work, work / "groops-data"
        specification = importlib.util.spec_from_file_location("groops_case", case_writer)
        self.case: ModuleType = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(self.case)
        self.first_day = self.case.START_MJD
        self.halves = [work / f"groops-half-{half}" for half in range(2)]
        self.integration: float | None = None
        self.seconds: dict[int, tuple[float, float]] = {}  # by degree: of the days, and of the solution
        if not (self.data / "ranging.arcs.dat").exists():
            self.data.mkdir(parents=True, exist_ok=True)
            self.case.write_fields(self.data, 60, 180, 1)
            self.case.write_covariance(self.data)
            self.case.write_jobs(self.data, DAYS, 60)
            self._run("simulate.xml", [self.data])

    def _run(self, job: str, folders: list[Path]) -> float:
        threads = str(2 // len(folders))
        return side_by_side(
            [([self.executable, job], f) for f in folders], OPENBLAS_NUM_THREADS=threads
        ).seconds

    def _write_jobs(self, degree: int) -> None:
        for half, folder in enumerate(self.halves):
            folder.mkdir(exist_ok=True)
            self.case.START_MJD = self.first_day + half * DAYS // 2
            self.case.write_jobs(folder, DAYS // 2, degree)
            for name in (*SHARED_FILES, *(f"{kind}{i}.dat" for kind in PER_SATELLITE for i in (1, 2))):
                shutil.copy(self.data / name, folder)
            # Of the simulation, only the cutting into arcs remains to be done.
            jobs = ElementTree.parse(folder / "simulate.xml")
            for program in jobs.findall("program"):
                if program[0].tag != "InstrumentSynchronize":
                    jobs.getroot().remove(program)
            jobs.write(folder / "cut.xml")
        self._write_solver(degree)

    def _write_solver(self, degree: int) -> None:
        """Each half's normals hold its own arc parameters, which must go before the halves are added."""
        tag, programs, sets = self.case.tag, [], []
        gravity = tag("remainingParameters", tag("range", start=0, count=(degree + 1) ** 2 - 4))
        for folder in self.halves:
            files = {
                "outputfileNormalEquation": folder / "reduced.dat",
                "inputfileNormalEquation": folder / "normals.dat",
            }
            programs.append(tag("NormalsEliminate", gravity, **files))
            sets.append(tag("normalEquation", tag("file", inputfileNormalEquation=folder / "reduced.dat")))
        programs.append(
            tag("NormalsSolverVCE", *sets, outputfileSolution="solution.txt", maxIterationCount=1)
        )
        self.case.write_job(self.halves[0] / "solve.xml", *programs)

    def one_pass(self, degree: int, days: int = DAYS) -> float:
        """Seconds for the whole pass, scaled to so many `days`. The orbits serve all degrees, and are timed once."""
        if degree not in self.seconds:
            self._write_jobs(degree)
            if self.integration is None:
                self._run("cut.xml", self.halves)
                self.integration = self._run("integrate.xml", self.halves)
            normals, solve = self._run("normals.xml", self.halves), self._run("solve.xml", self.halves[:1])
            self.seconds[degree] = self.integration + normals, solve
            print(
                f"GROOPS, degree {degree}: {sum(self.seconds[degree]):.1f} s (integrate {self.integration:.1f}, "
                f"normals {normals:.1f}, solve {solve:.1f})"
            )
        of_days, solve = self.seconds[degree]
        return of_days * days / DAYS + solve

    def solution(self) -> np.ndarray:
        lines = [
            line
            for line in (self.halves[0] / "solution.txt").read_text().splitlines()
            if line.strip() and not line.startswith("#")
        ]
        return np.array(lines[2:], float)


def by_degree(path: Path, degree: int) -> np.ndarray:
    """A field's coefficients from degree 2 on, in GROOPS's order."""
    index = gj.gravity.Numbering(2, degree).index
    return np.asarray(gj.read_gravity_field(path).coefficients)[*index[:, np.lexsort(index[[0, 2, 1]])]]


def compare(groops: Groops, degree: int) -> None:
    theirs, data = groops.one_pass(degree), groops.data
    reference = by_degree(data / "reference.gfc", degree)
    signal = by_degree(data / "true.gfc", degree) - reference
    files = [data / name for name in ("orbit1.dat", "orbit2.dat", "ranging.dat")]
    shutil.rmtree(groops.work / "pass-cache", ignore_errors=True)
    flags = "--reference", data / "reference.gfc", "--max-degree", degree
    words = "recover", *files, *flags, *SAME_MODEL, *ONE_PASS, "--no-products"
    run = functools.partial(gracejax, groops.work, "pass", *words, cache="pass-cache")
    for cache in ("cold", "warm"):
        cost, summary = run() if cache == "cold" else typical(run)
        print(
            f"gracejax, degree {degree}, {cache}: {cost} ({stages(summary)}): "
            f"{theirs / cost.seconds:.1f} times GROOPS"
        )
    ours = by_degree(groops.work / "pass/solution.gfc", degree) - reference
    apart = [
        np.linalg.norm(d) / np.linalg.norm(signal)
        for d in (ours - groops.solution(), ours - signal, groops.solution() - signal)
    ]
    print(
        "  over the signal: ours less GROOPS {:.1e}, ours less truth {:.1e}, GROOPS less truth {:.1e}".format(
            *apart
        )
    )
    print(
        f"  summed in {summary['precision']} precision, {summary['accumulations']} time(s), with "
        f"{summary['gradient_passes']} refining passes"
    )
