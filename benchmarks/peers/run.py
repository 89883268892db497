"""rbmw beside rapidfem and EMerge, on one mesh of the WR-90 filter at 1001 points.

    ./run python benchmarks/peers/run.py [--accuracy PASSES ...]

`--accuracy` instead times each solver's own adaptive refinement, against mode matching.

Each peer is installed on first use into an environment of its own under --work. rapidfem needs
Debian 13's glibc, so it runs in a root made by mmdebstrap, and this script must run as root.
EMerge compiles for minutes on first use, which a run on a coarse mesh gets out of the way.
"""

import argparse
import json
import os
import runpy
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import gmsh
import numpy as np
import skrf

HERE = Path(__file__).resolve().parent
EMERGE, RAPIDFEM = "emerge==2.8.9", "rapidfem==0.24.0"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def install_emerge(work: Path) -> Path:
    """EMerge's Python, with its kernels compiled."""
    python, ready = work / "emerge/bin/python", work / "emerge/ready"
    if not ready.exists():
        venv = ["uv", "venv", "-q", "--allow-existing", "--python", sys.executable]
        subprocess.run([*venv, work / "emerge"], check=True)
        subprocess.run(["uv", "pip", "install", "-q", "--python", python, EMERGE], check=True)
        measure("emerge-first-use", [python, HERE / "with_emerge.py", work, 8], work)
        ready.touch()
    return python


def install_rapidfem(work: Path) -> Path:
    """A Debian 13 root with rapidfem in /rapidfem."""
    root = work / "trixie"
    if not (root / "usr/bin/python3").exists():
        packages = ["--variant=minbase", "--include=python3"]
        subprocess.run(["mmdebstrap", "--quiet", *packages, "trixie", root], check=True)
    if not (root / "rapidfem/rapidfem").exists():
        platform = ["--python-version", "3.13", "--python-platform", "x86_64-manylinux_2_39"]
        target = ["--target", root / "rapidfem", "--compile-bytecode"]
        subprocess.run(["uv", "pip", "install", "-q", *platform, *target, RAPIDFEM], check=True)
    return root


def measure(name: str, command: list, work: Path) -> dict:
    """Wall time, CPU time and peak memory of a whole process that chooses its own threads."""
    print(f"running {name}", file=sys.stderr)
    environment = {k: v for k, v in os.environ.items() if k not in THREAD_VARIABLES}
    log = work / f"{name}.log"
    with log.open("w") as file:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=file, stderr=file, cwd=work, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        sys.exit(f"{name} failed; see {log}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return {"seconds": seconds, "cpu_seconds": cpu_seconds, "gib": usage.ru_maxrss / 2**20}


def tag_mesh(source: Path, target: Path) -> None:
    """EMerge's mesh, in metres, with the groups that the other two solvers select by."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 1)
    gmsh.open(str(source))
    gmsh.model.removePhysicalGroups()
    length = gmsh.model.getBoundingBox(-1, -1)[5]
    groups = {"in": [], "out": [], "walls": []}
    for _, face in gmsh.model.getEntities(2):
        if len(gmsh.model.getAdjacencies(2, face)[0]) == 1:
            box = gmsh.model.getBoundingBox(2, face)
            name = "in" if box[5] < 1e-5 else "out" if box[2] > length - 1e-5 else "walls"
            groups[name].append(face)
    for name, faces in groups.items():
        gmsh.model.addPhysicalGroup(2, faces, name=name)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="air")
    gmsh.write(str(target))
    gmsh.finalize()


def difference(theirs: np.ndarray, ours: np.ndarray) -> float:
    """A port mode's sign is a convention, and turns the sign of the transmission."""
    return float(min(abs(sign * theirs - ours).max() for sign in (1, np.array([[1, -1], [-1, 1]]))))


def time_to_accuracy(python: Path, work: Path, passes: list[int]) -> None:
    """From geometry to 1001 points, with the true error that is left."""
    adaptivity = runpy.run_path(str(HERE.parent / "adaptivity.py"))
    print("| Solver | Asked for | Wall, s | Peak, GiB | True error of S |\n|---|---|---|---|---|")
    for target in (0.02, 0.005, 0.001):
        row = adaptivity["run"]("iris_filter", target)
        figures = f"{row['seconds']:.0f} | {row['peak_gib']:.1f} | {row['true']:.2g}"
        print(f"| rbmw | {target:g} | {figures} |", flush=True)
    for count in passes:
        row = measure("emerge-adaptive", [python, HERE / "with_emerge.py", work, 6, count], work)
        true = difference(
            np.load(work / "emerge.npz")["s"][::10], adaptivity["truth"]("iris_filter")
        )
        figures = f"{row['seconds']:.0f} | {row['gib']:.1f} | {true:.2g}"
        print(f"| EMerge | {count} passes | {figures} |", flush=True)


def compare(python: Path, root: Path, work: Path, size: float, repeats: int) -> None:
    """Each round runs the three in turn, and gives one ratio."""
    case = (HERE.parents[1] / "demos/iris_filter.toml").read_text()
    case = case.replace("iris_filter.geo", "iris.msh").replace('"mm"', '"m"')
    (work / "iris.toml").write_text(case)
    # The peers estimate no error of the mesh.
    sweep = [sys.executable, "-m", "rbmw", "sweep", "iris.toml", "-o", "ours", "--no-mesh-error"]
    # rapidfem reads the machine's memory from /proc, which is mounted for this process alone.
    inside = ["unshare", "--mount-proc", f"--root={root}", "/usr/bin/python3"]
    commands = {
        EMERGE: [python, HERE / "with_emerge.py", work, size],
        "rbmw": sweep,
        RAPIDFEM: [*inside, "/rapidfem/with_rapidfem.py", "/rapidfem"],
    }
    runs = {name: [] for name in commands}
    for first, (name, command) in product([True] + [False] * (repeats - 1), commands.items()):
        if first and name == "rbmw":
            tag_mesh(work / "untagged.msh", work / "iris.msh")
            for file in (work / "iris.msh", HERE / "with_rapidfem.py"):
                shutil.copy(file, root / "rapidfem")
            measure("rbmw-first-use", sweep, work)  # compiles its forms, as EMerge did its kernels
        runs[name].append(measure(name, command, work))
    summary = json.loads((work / "ours/summary.json").read_text())
    (work / "peers.json").write_text(
        json.dumps({"unknowns": summary["unknowns"], **runs}, indent=2)
    )

    ours = skrf.Network(work / "ours/iris.s2p").s
    results = {
        "rbmw": {"s": ours, "solves": summary["factorizations"]},
        RAPIDFEM: np.load(root / "rapidfem/rapidfem.npz"),
        EMERGE: np.load(work / "emerge.npz"),
    }
    print(f"{summary['unknowns']:,} unknowns, 1001 points, whole process\n")
    print("| Solver | Wall, s | CPU, s | Peak, GiB | Factorizations | Wall over rbmw's | max ΔS |")
    print("|---|---|---|---|---|---|---|")
    for name, result in results.items():
        row = {key: statistics.median(run[key] for run in runs[name]) for key in runs[name][0]}
        ratios = [
            a["seconds"] / b["seconds"] for a, b in zip(runs[name], runs["rbmw"], strict=True)
        ]
        print(
            f"| {name.replace('==', ' ')} | {row['seconds']:.1f} | {row['cpu_seconds']:.1f} "
            f"| {row['gib']:.2f} | {result['solves']} | {statistics.median(ratios):.1f} "
            f"({min(ratios):.1f} to {max(ratios):.1f}) | {difference(result['s'], ours):.1e} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir(), "rbmw-peers"))
    parser.add_argument("--size", type=float, default=2.0, help="of the cells, in mm")
    parser.add_argument("--accuracy", type=int, nargs="+", metavar="PASSES", help="of EMerge")
    parser.add_argument("--repeats", type=int, default=3, help="rounds of all three in turn")
    arguments = parser.parse_args()
    if not arguments.accuracy and (os.geteuid() != 0 or not shutil.which("mmdebstrap")):
        sys.exit("rapidfem needs a Debian 13 root: run as root, after `apt-get install mmdebstrap`")
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    python = install_emerge(work)
    if arguments.accuracy:
        return time_to_accuracy(python, work, arguments.accuracy)
    compare(python, install_rapidfem(work), work, arguments.size, arguments.repeats)


if __name__ == "__main__":
    main()
