"""Which method runs when. It goes by counts and never by the clock, so that a run repeats."""

from distsep.core import tuning
from distsep.core.settings import Settings
from distsep.shard.outline import Outline


def mode_for(outline: Outline, settings: Settings, stalled_on: int | None = None) -> str:
    """What moves the prices and the mixtures: "passes" or the "master" LP.

    Passes cost little beside their oracle calls. The LP takes fewer calls, unless there are so
    many agents for each row that a sample tells the prices, and it is exact. So it runs for few
    slow agents, and takes over from passes that have stalled on so many entries of atoms.
    """
    if settings.method == "master":
        return "master"
    if settings.final_point != "feasible":
        return "passes"
    if stalled_on is not None:
        return "master" if stalled_on <= tuning.LARGEST_LP else "passes"
    few = outline.agents < tuning.AGENTS_FOR_A_ROW * len(outline.rows)
    return "master" if outline.slow and few and not outline.compiled else "passes"
