"""Seeded sequences of requests, faults and restarts, through the real logic into model switches.

``FITROUTE_SEQUENCES=2000 pytest tests/sequences`` runs more of them, and
``FITROUTE_FIRST_SEED`` chooses where they start. A failure shows its seed and its history.

The oracle shares no logic with the controller. It checks:

- Between any two updates of a switch: what the rules can send, backups included, fits every link.
  That holds across restarts too. A running flow's packets arrive. Nothing loops, arrives twice, or
  passes a meter by.
- After every step: a flow keeps a leg that survived. No moment is overbooked, no flow starts early
  or twice, and diverse flows share no link. A wave of moves fits beside the paths that it leaves,
  and a pinned flow moves only when it must.
  No event tells of an operation that is not stored, and no switch is sent its rules.
- At every question, even one that decides a request: the running ledger stays just as it was. So
  does a snapshot, whatever happens afterwards.
- At every answer: the store holds what was acknowledged, the answer lists the flows that moved, and
  a refusal or a dry run changes no other flow.
- At rest: the answers about an id fit some order of its operations, and windows were on time.
  Broadcast and multicast reach whom they should. A flow's stretches are those that its packets
  take. A flow waits only while nothing fits, and no rule is orphaned. The switches hold just what
  new rule modules derive from scratch.
- When a link or another application's rule loses a flow's packets: within 5 s the flow delivers
  again, or names the place and has no way round it. A check agrees, and no probe reaches a host.
- Where a port has a queue: flows get into it and nothing else can. Its meter is open if the queue
  protects them, and closes as soon as that ends.
- Where host ports are trunks: no frame enters or leaves in a VLAN that its port lacks.
- Where links share risks: no group holds both legs of a flow that asked for that.
- Where maintenance is booked: no flow has a link during its window, and all traffic that can has
  left by its start.
- In a large network: hosts that have not talked reach each other without the controller, and lose
  nothing while they get a way of their own.
- Under a hostile policy: see ``policies.py``.
- Where projects share the network: see ``projects.py``.
- Under a steady load: steering settles, and no pair could have much more on another path.
"""

import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest

from tests.long import long
from tests.sequences.faults import FAULTS
from tests.sequences.playing import WITH_A_POLICY, WITH_PROJECTS, play
from tests.sequences.sequence import PLANNED

QUICK = 60
CHOSEN = (24, 35, 38, 41, 44, 74)
"""These seeds reach the common cases that the first ones do not."""
ENOUGH = 150
FOR_THE_RAREST = (15, 52)
"""So many sequences, and these, reach every case below."""
FIRST = int(os.environ.get("FITROUTE_FIRST_SEED", QUICK))
COUNT = int(os.environ.get("FITROUTE_SEQUENCES", ENOUGH))
PLAYERS = int(os.environ.get("FITROUTE_PLAYERS", min(os.cpu_count(), 4)))
COMMON = [
    *PLANNED,
    *FAULTS,
    "network changed during long work",
    "work left for later",
    "work left in the network stage",
    "work left in the flow stage",
    "work left in the rule stage",
    "question left no trace",
    "snapshot stayed as it was",
    "decision on a snapshot",
    "outdated proposal applied",
    "proposal refused",
    "postponed search applied",
    "operation undone as the store failed",
    "repair while an operation waits for the store",
    "rules sent beside an unstored operation",
    "ranking checked",
    "rules recomputed",
    "bucket cut to fit a queue",
    "buckets that share a queue",
    "flows in a long shared fifo",
    "found ends checked",
    "flow.moved",
    "flow.waiting",
    "flow.resumed",
    "flow.expired",
    "moved under escort",
    "failed over at hop 2",
    "neighbour traffic protected",
    "router crossed",
    "load followed through a router",
    "packet policed",
    "fragment carried",
    "fragment of other traffic left alone",
    "packet not policed",
    "one of few meters used",
    "meter ids began again",
    "refused: no_meter",
    "checked for orphans",
    "killed before an answer",
    "operation with a table",
    "operation without a table",
    "refused: no_capacity",
    "refused: constraint",
    "refused: store_failed",
    "rejection",
    "hosts without a path",
    "withdrawn for lack of echoes",
    "switch kept by its echoes",
    "full link kept",
    "dead cable came to life",
    "trunk changed under a flow",
    "frame kept within its VLAN",
    "move followed in time",
    "host.conflict",
    "best-effort traffic held back",
    "flood held out of a reservation",
    "stream delivered",
    "stream withheld",
    "leave beside an IGMPv1 member",
    "bucket refilled",
    "queue came under a flow",
    "queue went under a flow",
    "meter back at once",
    "flow served first",
    "link.shortfall",
    "link.recovered",
    "loss avoided",
    "unknown unicast left to the controller",
    "loss named in a switch",
    "switch.loss_ended",
    "a displaced flow was asked about",
    "a leg survived",
    "a step raised",
    "bandwidth held",
    "held across a restart",
    "lease timed",
    "link shared up to its capacity",
    "operations overlapped on one id",
    "refused: revision_mismatch",
    "traffic.steered",
    "traffic.released",
    "steering settled",
    "steered under escort",
    "steered traffic held back",
    "steered traffic repaired",
    "because it makes room for flow",
    "because flows were optimised",
    "dry run showed the moves",
    "disturbed: wave",
    "booking scheduled",
    "flow.started",
    "clock.set",
    "started on time",
    "diversity kept",
    "via passed",
    "marks kept off a bridge",
    "no way round a bridge",
    "default way taken",
    "turned back at a directory",
    "way made for a caller",
]
RARE = [
    "backup kept off a risk",
    "detour reserved",
    "on its detour in time",
    "drain.cancelled",
    "a chain of moves",
    "conflict across a restart",
    "booking waiting",
    "no switch shared",
    "yielding",
    "yielded",
    "a pinned flow had to move",
    "because its move failed",
    "disturbed: kept",
    "disturbed: planning",
    "optimised a flow in",
    "refused after moves",
    "a leg survived out of reach",
    "because a backup fits again",
    "because a host moved",
    "because a shorter path is stable",
    "because displaced by flow",
    "because it sends",
    "because its path is drained or out of reach",
    "because lost capacity",
    "because switch did not take its rules",
    "connection lost within a batch",
    "dry run that would displace",
    "failed over at hop 3",
    "killed in mid-install",
    "link crossed twice",
    "link.damped",
    "link.loss_ended",
    "loss named on a link",
    "two routers crossed",
    "because its packets take another way",
    "waiting: untraceable",
    "refused: batch_aborted",
    "refused: overlap",
    "refused: switch_rejected",
    "refused: switch_unavailable",
    "stuck on what is drained",
    "switch.drift",
    "switch.gone",
    "switch.lost",
    "switch.stalled",
    "undone without a trace",
    "waiting: no_capacity",
    "waiting: unreachable",
]
COMMON_WITH_A_POLICY = [
    *("the policy chose", "the policy hung", "the built-in choice stood in"),
    *("because the policy chose this path", "unreserved flow held back"),
]
RARE_WITH_A_POLICY = [
    *("repaired while the policy hung", "the policy refused a repair", "explicit path kept"),
    *("refused: policy_refused", "the policy chose for a pair"),
]
COMMON_WITH_PROJECTS = ["refused: quota_exceeded"]
RARE_WITH_PROJECTS = [
    *("quota kept for an undo", "project removed with its flows"),
    *("refused: forbidden", "waiting within a quota"),
    *("quota used up", "another's flow left unnamed"),
]


@pytest.fixture(scope="module")
def play_all():
    """In fresh processes, where sets of strings have a fixed order."""

    def run(seeds):
        outcomes = dict(zip(seeds, pool.map(play, seeds, chunksize=10), strict=True))
        if failed := [seed for seed, (_, failure) in outcomes.items() if failure]:
            pytest.fail(f"Seeds {failed[:20]} fail. {outcomes[failed[0]][1]}", pytrace=False)
        return sum((seen for seen, _ in outcomes.values()), Counter())

    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(PLAYERS, context)
    with pytest.MonkeyPatch.context() as patch, pool:
        patch.setenv("PYTHONHASHSEED", "0")
        yield run


@pytest.mark.parametrize("count", [24, long(QUICK)])
def test_every_promise_holds_through_a_few_sequences(play_all, count):
    seen = play_all(sorted({*range(count), *CHOSEN}))
    assert not [case for case in COMMON if not seen[case]]


def test_a_hostile_policy_breaks_no_promise(play_all):
    seen = play_all(range(WITH_A_POLICY, WITH_A_POLICY + 8))
    assert not [case for case in COMMON_WITH_A_POLICY if not seen[case]]


def test_projects_keep_to_their_quotas_and_hear_nothing_of_each_other(play_all):
    seen = play_all(range(WITH_PROJECTS, WITH_PROJECTS + 3))
    assert not [case for case in COMMON_WITH_PROJECTS if not seen[case]]


@pytest.mark.long
@pytest.mark.timeout(120 + COUNT * 2)
def test_projects_keep_to_their_quotas_in_many_sequences(play_all):
    seen = play_all(range(WITH_PROJECTS + FIRST, WITH_PROJECTS + FIRST + COUNT // 2))
    assert not [case for case in COMMON_WITH_PROJECTS + RARE_WITH_PROJECTS if not seen[case]]


@pytest.mark.long
@pytest.mark.timeout(120 + COUNT * 2)
def test_a_hostile_policy_breaks_no_promise_in_many_sequences(play_all):
    seen = play_all(range(WITH_A_POLICY + FIRST, WITH_A_POLICY + FIRST + COUNT // 2))
    assert not [case for case in COMMON_WITH_A_POLICY + RARE_WITH_A_POLICY if not seen[case]]


@pytest.mark.long
@pytest.mark.timeout(120 + COUNT * 2)
def test_every_promise_holds_through_hundreds_of_sequences(play_all, record_property):
    seen = play_all(sorted({*range(FIRST, FIRST + COUNT), *FOR_THE_RAREST}))
    record_property("reached", dict(seen))
    assert not {case: seen[case] for case in COMMON + RARE if seen[case] < COUNT // ENOUGH}
