"""Run the install steps of docker/Dockerfile, or of the launcher files, in a clean environment.

    python scripts/check_install.py [image|launcher]

No Docker engine or cloud is needed. A new virtual environment stands in for the base image, and
an empty HOME for a new machine. Either way it ends with the demo on a local Ray cluster.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def build_context(target: Path) -> None:
    """Copy what the ignore file lets into the build."""
    target.mkdir()
    for line in (ROOT / "docker" / "Dockerfile.dockerignore").read_text().split():
        source = ROOT / line.removeprefix("!")
        if line.startswith("!") and source.is_dir():
            shutil.copytree(source, target / source.name, ignore=shutil.ignore_patterns("__pyc*"))
        elif line.startswith("!"):
            shutil.copy(source, target)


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


def main(kind: str = "image") -> None:
    """Install, and then use what was installed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build_context(folder / "src")
        steps, programs = {"image": image_steps, "launcher": launcher_steps}[kind](folder)
        steps += [f"rm -r {folder}/src", f"{programs}/distsep demo --ray local --shards 2"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "VIRT"))}
        environment["PATH"] = f"{programs}{os.pathsep}{environment['PATH']}"
        script = "\n".join(["set -ex", *steps])
        subprocess.run(["bash", "-c", script], cwd=folder, env=environment, check=True)
        if not any(programs.parent.glob("lib/*/site-packages/ray/_private/__pycache__/*.pyc")):
            sys.exit("the install compiled no bytecode")
    print(f"The install steps of the {kind} work.")


if __name__ == "__main__":
    main(*sys.argv[1:])
