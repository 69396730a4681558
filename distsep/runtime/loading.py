"""From a job to shards that are ready: the driver's calls, and what each does on a shard."""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.fingerprint import digest_of
from distsep.agents.parts import Parts
from distsep.core.agents import Agents
from distsep.core.arrays import Floats
from distsep.core.errors import InputError, OracleError
from distsep.core.problem import Problem
from distsep.runtime import questions
from distsep.runtime.backends.base import Backend, Tick, on_new_thread, results
from distsep.shard.build import WHOLE, Holding, Source
from distsep.shard.outline import Outline, Traits

_log = logging.getLogger("distsep")


class Dealt(NamedTuple):
    """What a shard tells the driver of one of its shares."""

    source: Source
    agents: int
    traits: list[Traits]  # of a part's groups
    digest: str  # of a part's agents, where a later run may have to make them again
    names: str  # the kind of a part's names: "whole", "text", or "" if it has none


@dataclass(frozen=True)
class Census:
    """Which agents there are and where. Its size follows the parts, and not the agents."""

    outline: Outline
    shares: list[list[Dealt]]  # of each shard
    spans: dict[Source, tuple[int, int]]  # each source's first agent, and the next one's

    @property
    def parts(self) -> list[Dealt]:
        """In the order of the problem."""
        return sorted(each for own in self.shares for each in own if each.source[1] != WHOLE)


def deal(backend: Backend, tick: Tick, warm_prices: Floats | None) -> Census:
    """Have each shard take its agents and make its parts, and count them."""
    problem, settings = backend.job.problem, backend.job.settings
    backend.reset(tick)
    shares = backend.each(tick, _deal, backend.remote or settings.checkpoint is not None)
    parts = sorted(each for own in shares for each in own if each.source[1] != WHOLE)
    sizes = {(g, WHOLE): len(group) for g, group in _whole_groups(problem).items()}
    sizes |= {part.source: part.agents for part in parts}
    spans, count = {}, 0
    for source in sorted(sizes):
        spans[source], count = (count, count + sizes[source]), count + sizes[source]
    if not count:
        raise InputError("the problem has no agents: every part is empty")
    made = [traits for part in parts for traits in part.traits]
    return Census(Outline.of(problem, warm_prices, made), shares, spans)


def changed_part(problem: Problem, census: Census, digests: list[str]) -> str | None:
    """The first part whose agents are not those that had these digests."""
    for part, digest in zip(census.parts, digests, strict=True):
        if part.digest != digest:
            return label_of(problem, part.source)
    return None


def label_of(problem: Problem, source: Source) -> str:
    """How messages name a part."""
    parts = problem.groups[source[0]]
    assert isinstance(parts, Parts)
    return parts.label(source[1])


def compare_answers(backend: Backend, tick: Tick) -> None:
    """Refuse to go on if agents answer on a shard otherwise than on the driver."""
    problem = backend.job.problem
    if not backend.sent_code or not (groups := list(_whole_groups(problem).values())):
        return
    here: questions.Sample | None = None
    # The shards first, so that an oracle which crashes its process does not take the driver along.
    for shard, there in enumerate(backend.each(tick, _sample)):
        if here is None or not np.array_equal(here.prices, there.prices):
            try:
                call = on_new_thread(questions.ask_again, groups, problem.sign, there)
                (here,) = results([call], tick)
            except OracleError as error:
                _log.warning(f"the workers' answers cannot be checked, since here {error}")
                return
        if found := questions.difference(here, there):
            place, one, other = found
            raise InputError(
                f"Ray's workers would solve another problem: agent {here.agent[place]} of "
                f"{questions.oracle_of(groups[here.group[place]])} answers a question with "
                f"{one:.9g} here, and with {other:.9g} on shard {shard}. The oracle depends on "
                "something that does not travel, such as a file, a cache, an environment variable "
                "or a value set in an installed package. Pass that as the agents' data."
            )


def build(backend: Backend, tick: Tick, census: Census, fresh: bool) -> None:
    """Number the agents, and build the shards."""
    first = {source: span[0] for source, span in census.spans.items()}
    backend.each(tick, Holding.build, first, census.outline.agents, fresh)


def _whole_groups(problem: Problem) -> dict[int, Agents]:
    return {g: group for g, group in enumerate(problem.groups) if not isinstance(group, Parts)}


def _deal(holding: Holding, with_digests: bool) -> list[Dealt]:
    holding.deal()
    dealt = []
    for share in holding.shares:
        groups = [] if share.source[1] == WHOLE else share.groups
        digest = digest_of([_identity(group) for group in groups]) if with_digests else ""
        traits = [Traits.of(group) for group in groups]
        dealt.append(Dealt(share.source, len(share.numbers), traits, digest, _kind(share.names)))
    return dealt


def _identity(group: Agents) -> Any:
    return type(group).__name__, len(group), group.convex, group.fingerprint()


def _kind(names: Any) -> str:
    if names is None or not len(names):
        return ""
    return "whole" if np.asarray(names[:1]).dtype.kind in "iu" else "text"


def _sample(holding: Holding) -> questions.Sample:
    groups = list(_whole_groups(holding.problem).values())
    return questions.take_sample(groups, holding.rows, holding.sign, None)
