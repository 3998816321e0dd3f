"""Judging the model test: make one-line mistakes in a copy of the code, and see which are caught.

``python -m tests.sequences.mistakes [NUMBER...]`` runs the quick seeds against each in turn, or as
many as ``FITROUTE_SEQUENCES`` says. The oracle for bookings, which is quicker, goes first.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_PLAY = """
import os
from tests.flows.diary import Diary
from tests.sequences.test_sequences import QUICK, play
try:
    for seed in range(80):
        Diary(seed).run(50)
except Exception:
    raise SystemExit(print(f"caught by seed {seed} of the bookings' oracle"))
seeds = range(int(os.environ.get("FITROUTE_SEQUENCES", QUICK)))
print(next((f"caught by seed {seed}" for seed in seeds if play(seed)[1]), "MISSED"))
"""


class Mistake(NamedTuple):
    what: str
    file: str  # under controller/
    right: str
    wrong: str


MISTAKES = [
    # Admission.
    Mistake(
        "held bandwidth counts as available",
        "routing/router.py",
        "return free - held.get(link, 0) if",
        "return free if",
    ),
    Mistake(
        "an equal priority displaces",
        "flows/weaker.py",
        "self._priority = flow_id, priority",
        "self._priority = flow_id, priority + 1",
    ),
    Mistake(
        "a backup's way back is not reserved",
        "model/flow.py",
        "*backup, *way_back, *host_links",
        "*backup, *host_links",
    ),
    Mistake(
        "a change that tightens a constraint is not checked against the path",
        "flows/admission.py",
        "if spec.only_tightens(was) and self._can_stay(old, flow, spec):",
        "if spec.only_tightens(was):",
    ),
    Mistake(
        "rules go in before their room has been left",
        "engine/held_back.py",
        "load.get(x, 0) + amount > capacity.get(x, 0)",
        "amount > capacity.get(x, 0)",
    ),
    Mistake(
        "If-Match is ignored on DELETE",
        "flows/lifecycle.py",
        "flow = self.flow(flow_id, revisions)",
        "flow = self.flow(flow_id)",
    ),
    # Repair.
    Mistake(
        "a surviving leg is given up",
        "flows/suspension.py",
        "self._suspend(flow, cause, self._broken)",
        "self._suspend(flow, cause, [])",
    ),
    Mistake(
        "an auto flow waits for its peak rate",
        "flows/admission.py",
        "spec.unprotected, flow.least_rate)",
        "spec.unprotected, flow.rate)",
    ),
    Mistake(
        "a link that shrinks sheds nothing",
        "flows/repair.py",
        "links = changes.links.union(",
        "links = set().union(",
    ),
    Mistake(
        "what a silent switch may send is freed",
        "engine/installs.py",
        "ledger.set_pending_teardown(slot, is_stuck)",
        "pass",
    ),
    Mistake(
        "a failed step forgets its changes",
        "engine/engine.py",
        "            self._start_afresh()\n            raise",
        "            self.flows.lifecycle.roll_back()\n            raise",
    ),
    Mistake(
        "removing a flow wakes no waiting one",
        "flows/undecided.py",
        "ledger.room_freed |= outranked or bool(freed) or any(given_up)",
        "ledger.room_freed |= outranked",
    ),
    # Routers and fragments.
    Mistake(
        "a link that is crossed twice counts once",
        "model/flow.py",
        "total.update(each.needs(rate, reverse_rate))",
        "total |= Counter(each.needs(rate, reverse_rate))",
    ),
    Mistake(
        "a flow stays on a way that has changed",
        "flows/suspension.py",
        "for pair in changes.ways))",
        "for pair in ()))",
    ),
    Mistake(
        "a way with a router is not traced again",
        "discovery/ways.py",
        "elif record.is_wanted or way != DIRECT:",
        "elif record.is_wanted:",
    ),
    Mistake(
        "the flow with the lowest rate carries the fragments",
        "rules/fragments.py",
        "is_udp, -rate,",
        "is_udp, rate,",
    ),
    # Leases.
    Mistake(
        "a lease ends a second early",
        "engine/flow_stage.py",
        "advance(self.clock.time(now))",
        "advance(self.clock.time(now) + 1)",
    ),
    Mistake(
        "a lease ends a second late",
        "engine/flow_stage.py",
        "advance(self.clock.time(now))",
        "advance(self.clock.time(now) - 1)",
    ),
    Mistake(
        "a renewed lease counts from the flow's creation",
        "flows/windows.py",
        "start = now if old.has_started",
        "start = old.created_at if old.has_started",
    ),
    Mistake(
        "every change renews the lease",
        "flows/windows.py",
        "if not has_new_end and (",
        "if not changed and (",
    ),
    # Undo.
    Mistake(
        "an undo leaves the displaced flows out",
        "flows/undecided.py",
        "if flow := flows.get(flow_id):",
        "if flow := flows.get(flow_id) if flow_id == subject else None:",
    ),
    Mistake(
        "an undo is not stored before the refusal is sent",
        "runtime/leadership.py",
        "    if operation.refused:",
        "    if False:",
    ),
    Mistake(
        "a roll-back replays the journal forwards",
        "flows/journal.py",
        "reversed(self.writes[mark:])",
        "self.writes[mark:]",
    ),
    Mistake(
        "an operation does not wait for one that is undecided",
        "runtime/leadership.py",
        "undecided = self.engine.flows.ledger.undecided",
        "undecided = {}",
    ),
    # Floods.
    Mistake(
        "a cable opens before the one that it replaces has closed",
        "rules/spanning.py",
        "or may_be_joined.join(cable.src.dpid, cable.dst.dpid)",
        "or True",
    ),
    Mistake(
        "unknown unicast crosses links unmarked",
        "rules/outlets.py",
        "if mark and outlet.is_trunk]",
        "if False]",
    ),
    Mistake(
        "a flood passes no meter",
        "rules/outlets.py",
        "metered = [outlet for outlet in outlets if outlet.meter]",
        "metered = []",
    ),
    Mistake(
        "the tree takes the narrowest cables",
        "rules/spanning.py",
        "0, -width, cable",
        "0, width, cable",
    ),
    # Spreading and steering.
    Mistake(
        "a switch turns to a new link before those further on are ready",
        "rules/branches.py",
        "if rule == old or self._is_clear(target, rule, is_first=old is None):",
        "if True:",
    ),
    Mistake(
        "a caller leaves the default way before its own is complete",
        "rules/branches.py",
        "is_right = not must_be_complete and",
        "is_right =",
    ),
    Mistake(
        "a directory cannot send a frame back by the link that it came on",
        "rules/branches.py",
        "if self._is_directory(target, rule.dpid):",
        "if False:",
    ),
    Mistake(
        "a directory's flood comes back to the sender",
        "rules/flooding.py",
        "if host and held.is_large else",
        "if False else",
    ),
    Mistake(
        "steered traffic passes no meter",
        "engine/steerer.py",
        "pair.path, self._meter_of)",
        "pair.path, lambda _: None)",
    ),
    Mistake(
        "a pair stays on a path that is cut or drained",
        "engine/steerer.py",
        "if any(x not in network.capacity or touches(x, barred) for x in pair.path):",
        "if False:",
    ),
    Mistake(
        "a pair's rate is taken for its demand",
        "traffic/demand.py",
        "self.limit, self._is_proved = math.inf, False",
        "self.limit, self._is_proved = rate, False",
    ),
    Mistake(
        "a pair moves for no gain",
        "traffic/steering.py",
        "if rate < GAIN * share:",
        "if rate < share / GAIN:",
    ),
    Mistake(
        "a quiet pair keeps its rules",
        "traffic/pairs.py",
        "self.changed[pair.key] = None",
        "pass",
    ),
    # Rearranging.
    Mistake(
        "all moves are made at once",
        "flows/rearranging.py",
        "return own(link) + kept.get(link, 0) - taken.get(link, 0)",
        "return 10**15",
    ),
    Mistake(
        "a pinned flow is moved to make room",
        "flows/rearranging.py",
        "not at.links or flow.request.pinned or",
        "not at.links or",
    ),
    Mistake(
        "a pinned flow takes a shorter path",
        "flows/improvement.py",
        "not flow.placement.links or flow.request.pinned:",
        "not flow.placement.links:",
    ),
    Mistake(
        "the room that a rearrangement kept is never given back",
        "engine/flow_stage.py",
        "if not self.flows.rearranging.is_under_way:",
        "if False:",
    ),
    Mistake(
        "a move that failed is not undone",
        "flows/rearranging.py",
        "wave.subjects[flow.id] = {flow.id: self._ledger.flows[flow.id]}",
        "wave.subjects[flow.id] = {flow.id: flow}",
    ),
    Mistake(
        "a refusal does not list the moves made for it",
        "runtime/rearranging.py",
        "if not (moved := self.moved(flows, purpose)):",
        "if not (moved := []):",
    ),
    Mistake(
        "a dry run makes its moves",
        "runtime/rearranging.py",
        "if self.dry_run or self.rearrangement.carry_out(plan.moves):",
        "if self.rearrangement.carry_out(plan.moves):",
    ),
    # Bookings and paths.
    Mistake(
        "a flow is blind to later bookings",
        "routing/outlook.py",
        "if window.start == BEGUN and not self._ledger.booked_on and not self._aside:",
        "if window.start == BEGUN:",
    ),
    Mistake(
        "a window includes its end",
        "model/timeline.py",
        "window[0]), bisect_left(times, window[1])",
        "window[0]), bisect_right(times, window[1])",
    ),
    Mistake(
        "a lease is renewed into a booking",
        "flows/admission.py",
        "(old.has_started and not is_wanted_later)",
        "old.has_started",
    ),
    Mistake(
        "bookings stay on a link that has shrunk",
        "flows/suspension.py",
        "sorted({*self._booked, *links}, reverse=True)",
        "[]",
    ),
    Mistake(
        "a flow yields to a booking too late",
        "flows/lifecycle.py",
        "self.cut_short(victim, flow.starts_at,",
        "self.cut_short(victim, flow.starts_at + 1,",
    ),
    Mistake(
        "a flow waits although it could run until a booking",
        "flows/windows.py",
        "    if not ledger.booked_on:",
        "    if True:",
    ),
    Mistake(
        "the earliest start skips a gap",
        "model/timeline.py",
        "bisect_left(times, round(start + length, 3), place)",
        "bisect_right(times, round(start + length, 3), place)",
    ),
    Mistake(
        "availability misses a link that gains room",
        "routing/sweep.py",
        "if is_gain and not is_stale else 0",
        "if False else 0",
    ),
    Mistake(
        "windows ignore the system clock",
        "engine/system_clock.py",
        "return now + (self._offset or 0.0)",
        "return now",
    ),
    Mistake("no transit rules go in ahead", "model/ledger.py", "AHEAD = 5.0", "AHEAD = 0.0"),
    Mistake(
        "diversity binds only the flow that asks",
        "routing/spec.py",
        "if request.diverse_from or flow_id in self.ledger.named_by:",
        "if request.diverse_from:",
    ),
    Mistake(
        "a changed via is not checked against the path",
        "routing/router.py",
        "(not spec.via or all(",
        "(True or all(",
    ),
    # Rules that are kept up to date, change by change.
    Mistake(
        "a tree does not follow what its links have left",
        "rules/trees.py",
        "approaches.unchosen |= reweighed",
        "pass",
    ),
    Mistake(
        "a switch that was silent never chooses its links again",
        "rules/trees.py",
        "self.unchosen |= self._pinned",
        "pass",
    ),
    Mistake(
        "flood rules do not follow a meter that has loosened",
        "rules/policing.py",
        "self.reranked.update(due)",
        "pass",
    ),
    # Caches, and work that takes several steps.
    Mistake(
        "a ranking misses that an operation is decided",
        "model/ledger.py",
        "flow.lifetime)\n            self._unrank(flow_id)",
        "flow.lifetime)",
    ),
    Mistake(
        "the arrays miss a reservation",
        "routing/free_links.py",
        "ledger.watchers.append(self._changed)",
        "pass",
    ),
    Mistake(
        "the arrays miss a booking",
        "model/account.py",
        "links.update(needs)",
        "pass",
    ),
    Mistake(
        "an ended flow's path goes under its last packets",
        "rules/sync.py",
        "self._to_linger += (x for x in old if not isinstance(x, Meter))",
        "self._release(x for x in old if not isinstance(x, Meter))",
    ),
    Mistake(
        "an entry does not wait for the meters on ordinary traffic",
        "engine/installs.py",
        "is_policed=not unready",
        "is_policed=True",
    ),
    Mistake(
        "what names stood for is never forgotten",
        "model/network.py",
        "tuple[End, End]] = {}",
        "tuple[End, End]] = type('', (dict,), {'clear': lambda _: None})()",
    ),
    Mistake(
        "a booking is overlooked among leases",
        "model/timeline.py",
        "if not self._rises or first >= last:",
        "if self._rises < 2 or first >= last:",
    ),
    Mistake(
        "a flow whose way has changed keeps its old claims",
        "model/ledger.py",
        "return is_same and old.selectors == new.selectors",
        "return is_same",
    ),
    Mistake(
        "a writer does not wait for a repair to finish",
        "runtime/loop.py",
        "return engine.is_ready and not must_defer",
        "return True",
    ),
    Mistake(
        "what is held is not stored",
        "runtime/leadership.py",
        "changes.update(held_record(*each) for each in loop.paced(held.items()))",
        "pass",
    ),
    Mistake(
        "a switch that has not connected holds nothing",
        "engine/installs.py",
        "self._stale.expect(each for directions in installed.values() for each in directions)",
        "pass",
    ),
    Mistake(
        "a host's answer to a poll is not heard",
        "discovery/conflicts.py",
        "            dispute.heard_at = now\n",
        "",
    ),
]


def verdict(mistake):
    with TemporaryDirectory() as folder:
        for package in ("controller", "topology", "tests"):
            shutil.copytree(ROOT / package, Path(folder, package))
        file = Path(folder, "controller", mistake.file)
        file.write_text(file.read_text().replace(mistake.right, mistake.wrong))
        env = os.environ | {"PYTHONHASHSEED": "0", "PYTHONPATH": folder}
        command = [sys.executable, "-W", "ignore", "-c", _PLAY]
        return subprocess.check_output(command, cwd=folder, env=env, text=True, timeout=600).strip()


def main(numbers):
    caught = 0
    for number in numbers:
        mistake = MISTAKES[number - 1]
        found = verdict(mistake)
        caught += found != "MISSED"
        print(f"{number:2} {mistake.what}: {found}", flush=True)
    print(f"{caught} of {len(numbers)} caught")


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or range(1, len(MISTAKES) + 1))
