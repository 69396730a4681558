"""A model in the MPS or LP file that SIZE names. The way `file` also takes a `.dec` beside it."""

from scripts.bench.case import Case, data_file
from scripts.bench.ways import as_one_model, model_file
from scripts.bench.whole import Whole

#: Of the test models of GCG.
OPTIMA = {"N1C1W4_M.BPP.lp": 41, "TEST0055.lp": 11, "gap8_4.txt.lp": 1117, "noswot.mps": -41}


def make(size: str, seed: int) -> Case:
    """HiGHS reads the file for the peers and the checks."""
    from scripts.check_model import load_program

    path = data_file(size, "dec")
    whole = Whole.of_highs(load_program(path))
    ways = as_one_model(lambda: whole) | {"file": model_file(lambda _: path)}
    return Case(ways, lambda: whole, maximize=whole.maximize, optimum=OPTIMA.get(path.name))
