"""Imports point one way: down `LAYERS`, and never in a circle between modules."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import distsep

PACKAGE = Path(distsep.__file__).parent
LAYERS = [
    "cli",
    "api",
    "report",
    "compare",
    "models",
    "tables",
    "runtime",
    "methods",
    "recovery",
    "shard",
    "agents",
    "core",
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.glob("*/**/*.py")}


def imports_of(module):
    """The package's modules that one imports, at its top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("distsep."):
            base = node.module.removeprefix("distsep.")
            names = {f"{base}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else base for name in names}
    return found - {module}


def layer_of(module):
    return LAYERS.index(module.partition(".")[0])


def test_no_module_lies_loose_at_the_root():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_layer_imports_one_above_it():
    upward = [(a, b) for a in MODULES for b in imports_of(a) if layer_of(b) < layer_of(a)]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports_of(module) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_released_names_can_be_imported():
    from distsep.models import unit_commitment

    released = "Answer BatchAgents CvxpyAgents DistsepError FunctionAgents InputError Milp"
    released += " MilpAgents OracleError Problem Result check_agents load solve"
    assert all(callable(getattr(distsep, name)) for name in released.split())
    assert callable(unit_commitment.read)
