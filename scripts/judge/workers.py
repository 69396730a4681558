"""Judges seeds in other processes, so that a crash or a hang is a verdict like any other."""

import logging
import multiprocessing
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any

from scripts.judge.cases import draw
from scripts.judge.verdict import Verdict, judge

# Long enough to compile every kernel on a busy machine.
_PATIENCE = 300.0

#: A run that its time limit left without a plan is made again, with so many times the limit.
#: Compiling, or a busy machine, may have taken its time.
SECOND_CHANCE = 8


class _Worker:
    def __init__(self, options: dict[str, Any]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, options), daemon=True)
        self.process.start()
        theirs.close()

    def give(self, seed: int) -> None:
        self.seed, self.deadline = seed, time.monotonic() + _PATIENCE
        self.pipe.send(seed)

    def verdict(self) -> Verdict:
        try:
            if self.pipe.poll():
                return self.pipe.recv()
            what = f"there was no answer in {_PATIENCE:.0f} s"
        except (EOFError, ConnectionError):
            self.process.join()
            what = f"the process ended with code {self.process.exitcode}"
        self.close()
        case = draw(self.seed)
        return Verdict(self.seed, str(case), case.traits, faults=[("traceback", what)])

    def close(self) -> None:
        self.process.kill()
        self.process.join()


def verdicts(seeds: Iterable[int], workers: int, options: dict[str, Any]) -> Iterator[Verdict]:
    """The verdict of each seed, in the order in which they end."""
    seeds, busy, idle = iter(seeds), [], []
    try:
        while True:
            while len(busy) < workers and (seed := next(seeds, None)) is not None:
                busy.append(idle.pop() if idle else _Worker(options))
                busy[-1].give(seed)
            if not busy:
                return
            ready = wait([worker.pipe for worker in busy], timeout=1.0)
            for worker in [w for w in busy if w.pipe in ready or time.monotonic() > w.deadline]:
                yield worker.verdict()
                busy.remove(worker)
                idle += [worker] if worker.process.is_alive() else []
    finally:
        for worker in busy + idle:
            worker.close()


def _serve(pipe: Connection, options: dict[str, Any]) -> None:
    logging.getLogger("distsep").setLevel(logging.ERROR)
    try:
        while True:
            verdict = judge(case := draw(pipe.recv()), **options)
            if verdict.missed and not verdict.faults and verdict.seconds >= options["time_limit"]:
                longer = options | {"time_limit": SECOND_CHANCE * options["time_limit"]}
                verdict = replace(judge(case, **longer), again=True)
            pipe.send(replace(verdict, claim=None))
    except (EOFError, BrokenPipeError, KeyboardInterrupt):
        pass
