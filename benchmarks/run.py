"""Times rbmw on the WR-90 iris filter, and prints the tables of docs/benchmarks.md.

    python benchmarks/run.py [NAME ...] [--repeats N] [--against COMMIT]

With no name it runs speed, losses and scaling. Every figure comes from a whole `rbmw sweep`
process on a mesh file, one process at a time; close other programs first.
"""

import argparse
import compileall
import functools
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from adaptivity import ROOT, checked_out

import rbmw
from rbmw.output.plots.painter import painter

HERE = Path(__file__).parent
# Uniform cell sizes in mm, by the rough number of unknowns that they give.
SIZES = {
    "10k": 7.0,
    "100k": 1.95,
    "250k": 1.43,
    "1M": 0.89,
    "largest": 0.66,
    "cube": 1.5,
    "cube-small": 2.4,
}
MESHER = """
import sys, gmsh
size = sys.argv[1]
gmsh.initialize(["gmsh", "-v", "1", "-setnumber", "fine", size, "-setnumber", "coarse", size])
gmsh.open(sys.argv[2])
gmsh.model.mesh.generate(3)
gmsh.option.setNumber("Mesh.Binary", 1)
gmsh.write(sys.argv[3])
"""
# The command line, after which each rank leaves its peak memory in a file.
SWEEP = """
import atexit, os, pathlib, resource, sys
from rbmw.cli import main
note = pathlib.Path(sys.argv.pop(1), f"{os.getpid()}.rss")
atexit.register(lambda: note.write_text(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)))
main()
"""
CASE = """
mesh = {{ file = "{size}.msh", unit = "mm" }}
sweep = {{ start = {start}, stop = {stop}, points = {points}, method = "{method}" }}
ports = [{{ surface = "in" }}, {{ surface = "out" }}]
"""
PLAIN = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
# One factorization, and a product of dense matrices on as many threads.
RATES = """
import sys, time, numpy, rbmw
from rbmw.linalg.factors import Factors
case = rbmw.read_case(sys.argv[1])
factors = Factors(rbmw.FullOrderModel(case.circuit, case.band).pencil)
square = numpy.ones((3000, 3000))
factors.shifted(59_000.0), square @ square
first, solver, second = time.perf_counter(), factors.shifted(60_000.0), time.perf_counter()
square @ square
print(solver.flops / 1e9, second - first, 54 / (time.perf_counter() - second))
"""
COPPER = 'boundaries.walls = { type = "conductor", conductivity = 5.8e7 }\n'


@dataclass(frozen=True)
class Run:
    """Medians over the repeats, with the summary and the model of the last."""

    seconds: float
    stages: dict[str, float]
    gibibytes: float
    largest_rank: float
    summary: dict
    model: Path

    def online(self):
        """Microseconds per frequency for a Network of 10,001 points."""
        model = rbmw.load(self.model)
        times = timeit.repeat(lambda: model.network(points=10_001), number=1, repeat=9)
        return statistics.median(times) / 10_001 * 1e6


class Bench:
    def __init__(self, folder, repeats, commit):
        self.folder, self.repeats, self.commit = folder, repeats, commit

    def case(self, size, *, method="certified", copper=False):
        mesh = self.folder / f"{size}.msh"
        if not mesh.exists():
            geometry = HERE / "cube.geo" if "cube" in size else ROOT / "demos/iris_filter.geo"
            subprocess.run(
                [sys.executable, "-c", MESHER, str(SIZES[size]), geometry, mesh], check=True
            )
        band = (1e10, 1e10, 1) if method == "direct" else (8.5e9, 11.5e9, 10_001)
        text = CASE.format(size=size, method=method, start=band[0], stop=band[1], points=band[2])
        case = self.folder / f"{size}-{method}{'-copper' * copper}.toml"
        case.write_text(text + COPPER * copper)
        return case

    def sweep(self, size, *, method="certified", copper=False, repeats=None, **options):
        case = self.case(size, method=method, copper=copper)
        runs = [self.once(case, **options) for _ in range(repeats or self.repeats)]
        stages = {k: statistics.median(run.stages[k] for run in runs) for k in runs[0].stages}
        seconds = statistics.median(run.seconds for run in runs)
        return replace(runs[-1], seconds=seconds, stages=stages)

    def once(self, case, ranks=1, threads=None, source=ROOT):
        output, environment = case.with_suffix(""), PLAIN | {"PYTHONPATH": str(source)}
        if threads:
            environment["OMP_NUM_THREADS"] = str(threads)
        with tempfile.TemporaryDirectory() as notes:
            command = [sys.executable, "-P", "-c", SWEEP, notes, "sweep", case, "-o", output]
            if ranks > 1:
                beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
                command = [beside or "mpiexec", "-n", str(ranks), *command]
            start = time.perf_counter()
            done = subprocess.run(command, capture_output=True, text=True, env=environment)
            seconds = time.perf_counter() - start
            if done.returncode not in (0, 3):
                sys.exit(f"{case.name} ended with status {done.returncode}:\n{done.stderr}")
            peaks = [int(note.read_text()) / 2**20 for note in Path(notes).iterdir()]
        painted = ranks == 1 and threads != 1 and (source / "rbmw/output/plots/painter.py").exists()
        peaks[0] += painter_gibibytes() * painted
        summary = json.loads((output / "summary.json").read_text())
        stages = summary["seconds"] | {"error": (summary["mesh_error"] or {}).get("seconds", 0)}
        return Run(seconds, stages, sum(peaks), max(peaks), summary, output / "model.npz")


@functools.cache
def painter_gibibytes():
    """What the process that draws a sweep's plots holds while it waits for them."""
    with painter() as process:
        if process is None:
            return 0
        time.sleep(5)
        status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def table(title, columns):
    """Prints `columns`, each a dict from the row's name to its text, as Markdown."""
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    rows.insert(1, ["---"] * len(rows[0]))
    print(f"\n## {title}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


def speed(bench):
    columns = []
    for size in ("100k", "250k"):
        certified, direct = bench.sweep(size), bench.sweep(size, method="direct")
        greedy, online = bench.sweep(size, method="state-error", repeats=1), certified.online()
        offline, solve = certified.stages["offline"], direct.stages["offline"]
        columns.append(
            {
                "Unknowns": f"{certified.summary['unknowns']:,}",
                "Factorizations": str(certified.summary["factorizations"]),
                "Basis vectors": str(certified.summary["basis_size"]),
                "Whole process, 10,001 points, s": f"{certified.seconds:.1f}",
                "Whole process, `direct` at one point, s": f"{direct.seconds:.1f}",
                "Their ratio": f"{certified.seconds / direct.seconds:.2f}",
                "Offline, `certified`, s": f"{offline:.1f}",
                "Offline, `state-error`, s": f"{greedy.stages['offline']:.1f}",
                "`state-error` over `certified`": f"{greedy.stages['offline'] / offline:.1f}",
                "Online, µs per point": f"{online:.2f}",
                "One full solve over one online point": f"{solve / online:.1f} million",
                "Peak memory, GiB": f"{certified.gibibytes:.2f}",
                "Peak memory of `state-error`, GiB": f"{greedy.gibibytes:.2f}",
                "Online of `state-error`, µs per point": f"{greedy.online():.2f}",
            }
        )
    table("Speed", columns)


def losses(bench):
    runs = {"PEC": bench.sweep("100k"), "Copper": bench.sweep("100k", copper=True)}
    lossless = runs["PEC"].stages["offline"]
    columns = [
        {
            "Walls": name,
            "Unknowns": f"{run.summary['unknowns']:,}",
            "Factorizations": str(run.summary["factorizations"]),
            "Offline, s": f"{run.stages['offline']:.1f}",
            "Offline over lossless": f"{run.stages['offline'] / lossless:.2f}",
            "Online, µs per point": f"{run.online():.1f}",
            "Peak memory, GiB": f"{run.gibibytes:.2f}",
        }
        for name, run in runs.items()
    ]
    table("Losses", columns)


def by_stage(run):
    stages = {name: run.stages[name] for name in ("mesh", "ports", "assembly", "offline")}
    stages["the mesh's error"] = run.stages["error"]
    stages["imports, evaluation and files"] = run.seconds - np.sum(list(stages.values()))
    return {
        "Unknowns": f"{run.summary['unknowns']:,}",
        **{f"{name.capitalize()}, s": f"{seconds:.1f}" for name, seconds in stages.items()},
        "Whole process, s": f"{run.seconds:.1f}",
        "Peak memory of a rank, GiB": f"{run.largest_rank:.2f}",
    }


def scaling(bench):
    columns = []
    for size in ("250k", "cube", "1M"):
        ways = [(1, 1), (1, 2), (2, 1)] + [(4, 1)] * (size == "1M")
        runs = [bench.sweep(size, ranks=n, threads=each, repeats=1) for n, each in ways]
        for (ranks, threads), run in zip(ways, runs, strict=True):
            head = {"Device": "cube" if size == "cube" else "filter"}
            head["Ranks × threads"] = f"{ranks} × {threads}"
            columns.append(
                head | by_stage(run) | {"Speed-up": f"{runs[0].seconds / run.seconds:.2f}"}
            )
    table("Scaling", columns)


def rates(bench):
    columns = []
    for size, threads in product(("250k", "cube"), (1, 2)):
        command = [sys.executable, "-W", "ignore", "-c", RATES, bench.case(size)]
        output = subprocess.check_output(command, env=PLAIN | {"OMP_NUM_THREADS": str(threads)})
        work, seconds, dense = map(float, output.split())
        columns.append(
            {
                "Device": "cube" if size == "cube" else "filter",
                "Threads": str(threads),
                "Gflop": f"{work:.0f}",
                "Factorization, Gflop/s": f"{work / seconds:.0f}",
                "`dgemm`, Gflop/s": f"{dense:.0f}",
                "Their ratio": f"{work / seconds / dense:.2f}",
            }
        )
    table("The factorization", columns)


def against(bench):
    """Each round runs the earlier commit and then this one, and gives one ratio."""
    (earlier := bench.folder / "earlier").mkdir()
    compileall.compile_dir(checked_out(bench.commit, earlier), quiet=1)
    bench.sweep("10k", source=earlier, repeats=1)
    columns = []
    for size in ("100k", "250k", "cube", "1M"):
        rounds = [
            [bench.sweep(size, source=source, repeats=1) for source in (earlier, ROOT)]
            for _ in range(bench.repeats)
        ]
        ratios, (old, new) = [a.seconds / b.seconds for a, b in rounds], zip(*rounds, strict=True)
        column = {"Device": "cube" if size == "cube" else "filter"}
        column["Unknowns"] = f"{new[0].summary['unknowns']:,}"
        for name, runs in ((bench.commit, old), ("This version", new)):
            column[f"{name}, s"] = f"{statistics.median(run.seconds for run in runs):.1f}"
            column[f"{name}, GiB"] = f"{runs[0].gibibytes:.2f}"
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        columns.append(column | {"Times as fast": spread})
    table(f"Beside {bench.commit}", columns)


def largest(bench):
    table("Largest", [by_stage(bench.sweep("largest", repeats=1))])


def main():
    own = {job.__name__: job for job in (speed, losses, scaling, rates, against, largest)}
    scripts = {
        name: HERE / f"{name}.py" for name in ("adaptivity", "mesh_error", "design", "memory")
    }
    scripts["peers"] = HERE / "peers" / "run.py"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(own | scripts))
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--against", default="9d5b888", metavar="COMMIT", help="for `against`")
    options = parser.parse_args()
    if unknown := set(options.names) - set(own | scripts):
        parser.error(f"no benchmark {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.repeats, options.against)
        for copper in (False, True):  # Compiles the forms, so that no timed run does.
            bench.sweep("10k", copper=copper, repeats=1)
        for name in options.names or ["speed", "losses", "scaling"]:
            if name in own:
                own[name](bench)
            elif status := subprocess.call([sys.executable, scripts[name]]):
                sys.exit(status)


if __name__ == "__main__":
    main()
