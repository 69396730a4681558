"""Hatchling's hook that compiles the kernels into the wheel, so that a first run need not.

It is skipped if DISTSEP_BUILD_KERNELS is 0, and for an editable install. If it is skipped or
fails, the package is whole all the same, and compiles each kernel at its first use.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

_UNNEEDED = {"ray", "matplotlib", "python-calamine"}  # for the runs that compile the kernels
_COMPILER = {"numba", "numpy"}
_MOST_SECONDS = 1200


class KernelsHook(BuildHookInterface):
    """Runs `compile_kernels.py`, and adds the files that it leaves to the wheel."""

    def dependencies(self) -> list[str]:
        return [str(each) for each in self._requirements()] if _wanted() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="distsep-build-")
        if version == "editable" or not _wanted():
            return
        folder = Path(self._folder.name)
        (target := folder / "compiled").mkdir()
        paths = [self.root, *self._installed_compiler(), os.environ.get("PYTHONPATH")]
        environment = {"DISTSEP_CACHE_DIR": str(folder / "cache"), **os.environ}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        command = [sys.executable, Path(self.root, "scripts", "compile_kernels.py"), target]
        self.app.display_info("Compiling distsep's kernels. That takes a minute or two.")
        try:
            subprocess.run(command, env=environment, check=True, timeout=_MOST_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            self.app.display_warning(f"Some kernels are left to compile at first use: {error}")
        for path in target.iterdir():
            build_data["force_include"][str(path)] = f"distsep/core/compiled/{path.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()

    def _requirements(self) -> list[Requirement]:
        listed = map(Requirement, self.metadata.core.dependencies)
        return [each for each in listed if each.name not in _UNNEEDED]

    def _installed_compiler(self) -> list[str]:
        """The packages of the environment that pip installs into, if it will keep their Numba.

        The build's own environment has the newest Numba, whose kernels an older one cannot use.
        """
        packages = sysconfig.get_path("platlib")
        for wanted in self._requirements():
            found = [
                each.version for each in metadata.distributions(name=wanted.name, path=[packages])
            ]
            if wanted.name in _COMPILER and not any(map(wanted.specifier.contains, found)):
                return []
        return [packages]


def _wanted() -> bool:
    return os.environ.get("DISTSEP_BUILD_KERNELS") != "0"
