"""Install distsep as a user would, in a clean environment, and try it.

    python scripts/check_install.py first-run    # time the first runs and the later ones
    python scripts/check_install.py image        # the install steps of docker/Dockerfile
    python scripts/check_install.py launcher     # those of the launcher files

`first-run` installs the last commit from a local git URL, and then the wheel which that built. It
fails if the first runs are slow. For the other two no Docker engine or cloud is needed: a new
virtual environment stands in for the base image. They end with the demo on a local Ray cluster.
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "docs" / "examples"

# The first runs may take so many times as long as the second, and so many seconds in all.
MOST_TIMES, MOST_SECONDS = 4.0, 20.0
DEMO_SECONDS = 1.0


def build_context(target: Path) -> None:
    """Copy what the ignore file lets into the build."""
    target.mkdir()
    for line in (ROOT / "docker" / "Dockerfile.dockerignore").read_text().split():
        source = ROOT / line.removeprefix("!")
        if line.startswith("!") and source.is_dir():
            shutil.copytree(source, target / source.name, ignore=shutil.ignore_patterns("__pyc*"))
        elif line.startswith("!"):
            (target / source.relative_to(ROOT)).parent.mkdir(exist_ok=True)
            shutil.copy(source, target / source.relative_to(ROOT))


def image_steps(folder: Path) -> tuple[list[str], Path]:
    """The Dockerfile's commands, less the one that adds a user, and the folder of its programs."""
    venv.create(folder / "python", with_pip=True)
    text = (ROOT / "docker" / "Dockerfile").read_text()
    steps = []
    for kind, rest in re.findall(r"^(RUN|ENV) (?:--mount=\S+ )?(.*)$", text, re.MULTILINE):
        rest = rest.replace("/src", str(folder / "src")).replace("/home/distsep", str(folder))
        if not rest.startswith("useradd"):
            steps.append(f"export {rest}" if kind == "ENV" else rest)
    return steps, folder / "python" / "bin"


def launcher_steps(folder: Path) -> tuple[list[str], Path]:
    """The set-up command of the launcher files, with its folder of programs."""
    shutil.copytree(ROOT / "cluster", folder / "src" / "cluster")
    return [f"HOME={folder} bash {folder}/src/cluster/install.sh"], folder / "distsep-env" / "bin"


def clean_environment() -> dict[str, str]:
    """This process's variables, less those that would lend a new install packages or kernels."""
    lent = "PYTHON", "VIRT", "DISTSEP", "NUMBA", "XDG_CACHE"
    return {name: value for name, value in os.environ.items() if not name.startswith(lent)}


def timed(command: list, folder: Path, **variables: object) -> float:
    """The seconds that a command takes. It must succeed."""
    environment = clean_environment() | {name: str(value) for name, value in variables.items()}
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def first_runs(programs: Path, home: Path) -> bool:
    """Time three runs twice over with an empty home folder, and then the warm demo."""
    home.mkdir()
    demo = [programs / "distsep", "demo"]
    files = EXAMPLES / "sessions.csv", "--prices", EXAMPLES / "prices.csv"
    charge = [programs / "distsep", "charge", *files, "--limit-kw", "90", "--out", "plan"]
    commands = [programs / "python", EXAMPLES / "one_function.py"], demo, charge
    first, second = (sum(timed(each, home, HOME=home) for each in commands) for _ in range(2))
    warm = statistics.median(timed([*demo, "--quiet"], home, HOME=home) for _ in range(5))
    print(f"  first time {first:.1f} s, second time {second:.1f} s, warm demo {warm:.2f} s")
    print(f"  kernels compiled at first use: {len(list(home.rglob('*.kernel')))}", flush=True)
    return first <= min(MOST_TIMES * second, MOST_SECONDS) and warm < DEMO_SECONDS


def check_first_run(folder: Path) -> None:
    """pip keeps the wheel that it builds from a commit, so the kernels are compiled only once."""
    venv.create(folder / "python", with_pip=True)
    programs, cache = folder / "python" / "bin", folder / "wheels"
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    pip = [programs / "pip", "install", "--quiet", "--cache-dir", cache]
    seconds = timed([*pip, f"git+{ROOT.as_uri()}@{commit}"], folder)
    print(f"From a git URL, installed in {seconds:.0f} s:", flush=True)
    quick = first_runs(programs, folder / "home of git")
    (wheel,) = cache.rglob("distsep-*.whl")
    timed([programs / "pip", "uninstall", "--quiet", "--yes", "distsep"], folder)
    timed([*pip, wheel], folder)
    print(f"From a wheel of {wheel.stat().st_size / 1e6:.1f} MB:", flush=True)
    if not (first_runs(programs, folder / "home of wheel") and quick):
        sys.exit(
            f"Too slow: the first time may take {MOST_TIMES:g} times the second and "
            f"{MOST_SECONDS:g} s, and a warm demo {DEMO_SECONDS:g} s."
        )


def main(kind: str = "image") -> None:
    """Install, and then use what was installed."""
    if kind not in ("first-run", "image", "launcher"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if kind == "first-run":
            return check_first_run(folder)
        build_context(folder / "src")
        steps, programs = {"image": image_steps, "launcher": launcher_steps}[kind](folder)
        steps += [f"rm -r {folder}/src", f"{programs}/distsep demo --ray local --shards 2"]
        environment = clean_environment()
        environment["PATH"] = f"{programs}{os.pathsep}{environment['PATH']}"
        script = "\n".join(["set -ex", *steps])
        subprocess.run(["bash", "-c", script], cwd=folder, env=environment, check=True)
        if not any(programs.parent.glob("lib/*/site-packages/ray/_private/__pycache__/*.pyc")):
            sys.exit("the install compiled no bytecode")
    print(f"The install steps of the {kind} work.")


if __name__ == "__main__":
    main(*sys.argv[1:])
