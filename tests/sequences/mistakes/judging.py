"""Playing seeds against one planted mistake, until one of them fails."""

import json
import multiprocessing
import sys
import traceback
from pathlib import Path
from typing import NamedTuple

from tests.flows.diary import Diary
from tests.flows.quotas import SharedDiary
from tests.flows.window_diary import WindowDiary
from tests.sequences.mistakes import (
    in_bookings,
    in_delivery,
    in_discovery,
    in_engine,
    in_flows,
    in_history,
    in_maintenance,
    in_policies,
    in_projects,
    in_queues,
    in_risks,
    in_rules,
    in_vlans,
)
from tests.sequences.playing import WITH_A_POLICY, WITH_PROJECTS, play

_KINDS = (in_flows, in_bookings, in_rules, in_engine, in_discovery, in_delivery, in_queues)
_FEATURES = (in_vlans, in_risks, in_history, in_maintenance, in_policies, in_projects)
MISTAKES = [x for each in (*_KINDS, *_FEATURES) for x in each.MISTAKES]
_BY_DIARY = (*in_bookings.MISTAKES, *in_maintenance.MISTAKES[:-2])
REMEMBERED = Path(__file__).with_name("caught_by.json")
DIARIES = 80
_FORK = multiprocessing.get_context("fork")


class Verdict(NamedTuple):
    trial: str | None  # such as "seed 3". None if the mistake was missed.
    reason: str = ""


def remembered():
    return json.loads(REMEMBERED.read_text())


def trials(mistake, seeds):
    """The one that caught it last time goes first."""
    first = WITH_A_POLICY if mistake in in_policies.MISTAKES else 0
    kind = "windows" if mistake in in_maintenance.MISTAKES else "diary"
    if mistake in in_projects.MISTAKES:
        first, kind = WITH_PROJECTS, "quotas"
    sequences = [f"seed {first + x}" for x in range(seeds)]
    diaries = [f"{kind} {x}" for x in range(DIARIES)]
    rest = diaries + sequences if mistake in _BY_DIARY else sequences + diaries
    return dict.fromkeys(filter(None, (remembered().get(mistake.what), *rest)))


def failure_of(trial):
    kind, seed = trial.split()
    if kind == "seed":
        return play(int(seed))[1]
    try:
        {"diary": Diary, "quotas": SharedDiary, "windows": WindowDiary}[kind](int(seed)).run(50)
    except Exception:
        return traceback.format_exc()
    return None


def judge(mistake, seeds):
    """A trial counts only if it passes without the mistake, and the mistake itself can run."""
    trial, failure = _in_a_fork(_first_failure, mistake, seeds)
    if not failure:
        return Verdict(None)
    raised_in = [line for line in failure.splitlines() if line.startswith("  File ")][-1]
    assert str(REMEMBERED.parent) not in raised_in, f"{mistake.what} is out of date:\n{failure}"
    assert not (fault := failure_of(trial)), f"{trial} fails without any mistake:\n{fault}"
    return Verdict(trial, failure.rsplit(raised_in)[-1].split("Error", 1)[-1].strip(": \n"))


def _first_failure(mistake, seeds):
    for module in [x for name, x in sys.modules.items() if name.startswith("controller.")]:
        for cached in (x for x in vars(module).values() if hasattr(x, "cache_clear")):
            cached.cache_clear()
    with mistake.planted():
        failures = ((trial, failure_of(trial)) for trial in trials(mistake, seeds))
        return next((each for each in failures if each[1]), (None, None))


def _in_a_fork(work, *arguments):
    """It has all that this process has loaded and compiled, and leaves nothing behind."""
    receiver, sender = _FORK.Pipe(duplex=False)
    (process := _FORK.Process(target=lambda: sender.send(work(*arguments)))).start()
    sender.close()
    try:
        return receiver.recv()
    finally:
        process.join()
