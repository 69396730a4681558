"""Set up `.venv` in the checkout if need be, then run distsep or its tests there.

    python3 scripts/quickstart.py demo --ray local     # any distsep command
    python3 scripts/quickstart.py test                 # pytest, with any further arguments

It needs nothing but Python.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST = (3, 11)
# Without bytecode, Ray takes several times as long to start. pip would make it on one core, and for
# the packages' own tests too.
BYTECODE = """
import compileall, re, sys, sysconfig
for folder in (sysconfig.get_path("purelib"), sys.argv[1]):
    compileall.compile_dir(folder, rx=re.compile(r"packages.*\\Wtests\\W"), quiet=2, workers=0)
"""


def install(extras: str) -> None:
    """Install the checkout, unless that was done for this `pyproject.toml`."""
    stamp = HOME / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    # An editable install keeps its kernels in the user's cache, so its build needs no compiler.
    environment = os.environ | {"DISTSEP_BUILD_KERNELS": "0"}
    commands = install_commands(f"{ROOT}{extras}")
    for number, (title, command) in enumerate(commands.items(), 1):
        print(f"[{number}/{len(commands)}] {title}", file=sys.stderr, flush=True)
        try:
            subprocess.run(command, env=environment, stdout=sys.stderr, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"The installation failed: {error}")
    stamp.write_text(wanted)


def install_commands(package: str) -> dict[str, list]:
    """Each step's title and command. They use uv if there is one, since it is much quicker."""
    if uv := shutil.which("uv"):
        create = [uv, "venv", "--quiet", "--allow-existing", "--python", sys.executable, HOME]
        add = [uv, "pip", "install", "--python", PYTHON]
    else:
        create = [sys.executable, "-m", "venv", HOME]
        add = [PYTHON, "-m", "pip", "install", "--no-compile"]
    return {
        f"Making the environment {HOME}": create,
        "Installing distsep and the packages that it needs, once": [*add, "-e", package],
        "Compiling Python's bytecode": [PYTHON, "-c", BYTECODE, ROOT / "distsep"],
    }


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST:
        sys.exit("distsep needs Python {}.{} or later.".format(*OLDEST))
    if arguments[:1] == ["test"]:
        install("[test]")
        os.chdir(ROOT)
        # In the folders' order, or the files with a few slow tests would come last, on one core.
        two_at_once = ["-n", "2", "--dist", "loadfile", "--no-loadscope-reorder"]
        command = [str(PYTHON), "-m", "pytest", *two_at_once, *arguments[1:]]
    else:
        install("")
        command = [str(PYTHON), "-m", "distsep", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])
