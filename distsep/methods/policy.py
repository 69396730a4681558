"""Which method runs when. It goes by counts and never by the clock, so that a run repeats."""

from distsep.core import tuning
from distsep.core.settings import Settings
from distsep.shard.outline import Outline


def mode_for(outline: Outline, settings: Settings, stalled_on: int | None = None) -> str:
    """What moves the prices and the mixtures: "passes" or the "master" LP.

    Passes cost little beside their oracle calls. The LP takes about half as many calls, unless
    there are so many agents for each row that a sample tells the prices. It is exact, but its time
    grows steeply with its size. So it runs for small problems of slow agents, and takes over from
    passes that have stalled, if the atoms have no more than so many entries: `stalled_on`.
    """
    if settings.method == "master":
        return "master"
    if settings.final_point != "feasible":
        return "passes"
    if stalled_on is not None:
        return "master" if stalled_on <= tuning.LARGEST_LP else "passes"
    rows = len(outline.rows)
    few = outline.agents < min(tuning.AGENTS_FOR_A_ROW * rows, tuning.MASTER_SIZE / rows)
    return "master" if outline.slow and few else "passes"
