"""The steps of a sequence in which flows move to make room, and what those must keep to."""

from collections import Counter

from controller.model.account import REARRANGEMENT
from controller.model.problems import Problem
from simulator.fabric import M
from tests.routing.oracle import load_of, simple_paths, total_load
from tests.sequences.faults import CONTROL_FAULTS

BETWEEN_MOVES = ["restart", "restart", "cut", "cut", "fill", "fill", "remove", "change", "drain"]
BETWEEN_MOVES += [*CONTROL_FAULTS, "reject", "fill_disk", "slow_disk", "plant_bugs", "change_speed"]


class Rearrangements:
    """Mixed into ``Sequence``, like ``Episodes``."""

    def make_room(self):
        """A request that fits only if other flows move, perhaps after a dry run of it."""
        rng, users = self.rng, self.users
        link, fields = self._cramped_request()
        if link is None:
            return
        if self.faults.standing or rng.random() < 0.6:
            users.post(rearrange=True, **fields)
            self._disturb()
        elif rng.random() < 0.6:
            foreseen = self._undisturbed(lambda: users.post(rearrange=True, dry_run=True, **fields))
            self.rest()
            if _is_timeless(self.world) and users.unchanged == foreseen[1]:
                answer, _ = self._undisturbed(lambda: users.post(rearrange=True, **fields))
                assert _moves(answer) == _moves(foreseen[0]), "the dry run showed other moves"
                self.world.seen["dry run showed the moves"] += bool(_moves(answer))
        else:
            self._undisturbed(lambda: users.post(rearrange=True, priority=3, **fields))

    def optimise_all(self):
        """A flow waits for a link that others could leave."""
        rng, users, world = self.rng, self.users, self.world
        link, fields = self._cramped_request()
        if link is None:
            return
        users.post(rearrange=True, **fields)
        for speed in (fields["rate"] - 1000, self.fabric.speed[link.src]):  # the others come back
            self.rest()
            users.unchanged, self._at_rest = None, False
            self.faults.change_speed(link.src, speed)
        self.rest()
        if rng.random() < 0.5:
            users.optimise(dry_run=rng.random() < 0.3)
            self._disturb()
        elif not self.faults.standing:
            waiting = set(world.ledger.waiting)
            answer, before = self._undisturbed(users.optimise)
            if not isinstance(answer, Problem) and _is_timeless(world):
                assert answer.is_complete
                assert answer.carried_before <= answer.carried <= answer.bound
                world.seen["optimised a flow in"] += bool(waiting - world.ledger.waiting)
                placed = {x.id: x.placement for x in world.ledger.flows.values()}
                self.rest()
                undone = [x for x, *_ in answer.moved if not x.request.protect]
                undone = [x for x in undone if world.ledger.flows[x.id].placement != placed[x.id]]
                assert not undone or before.keys() != placed.keys(), f"{undone} moved again"

    def _cramped_request(self):
        """Load the network with flows between hosts. Return a link that some of them need not use,
        and the fields of a request for it that fits only without one or two of those."""
        rng, world = self.rng, self.world
        self._mend_all()
        for _ in range(rng.randint(2, 7)):
            self.users.unchanged = None
            self.users.request_between_hosts(rng.choice([3 * M, 4 * M, 6 * M, 8 * M]))
            world.deliver()
        self.rest()
        flows, links = world.ledger.flows.values(), self.fabric.links()
        joined = {(x.request.src, x.request.dst) for x in flows}
        spare = {}
        for flow in (x for x in flows if x.placement and not x.placement.gateways):
            ends = flow.placement.src.dpid, flow.placement.dst.dpid
            for link in flow.placement.links:
                is_new = (f"s{link.src.dpid}", f"s{link.dst.dpid}") not in joined
                if is_new and any(link not in x for x in simple_paths(links, *ends)):
                    spare.setdefault(link, []).append(flow.rate)
        if not spare:
            return None, None
        link = rng.choice(sorted(spare))
        free = world.network.capacity.get(link, 0) - world.ledger.taken(link)
        rate = max(free + sum(spare[link][: rng.randint(1, 3)]), M)
        src, dst = (f"s{end.dpid}" for end in link)
        parallel = [x for x in links if (x.src.dpid, x.dst.dpid) == (link.src.dpid, link.dst.dpid)]
        avoid = [f"{src}:{x.src.port}" for x in parallel if x != link]
        return link, {"src": src, "dst": dst, "rate": rate, "max_hops": 1, "avoid": avoid}

    def _undisturbed(self, start):
        """With every switch in order and no other client, the answer lists just the flows that
        moved, and none of those was paused. Return it, and the flows as they were."""
        world, users = self.world, self.users
        world.interruption = None
        world.store.mend()
        world.bugs.clear()
        self._at_rest = False
        before, last_event = dict(world.ledger.flows), world.events.last_id
        start()
        while users.open or world.threads.runnable():
            world.deliver() or world.tick(0.06)
        answer, events = users.last_answer, world.events.after(last_event)
        answer = answer[0] if isinstance(answer, list) else answer
        if not isinstance(answer, Problem) and not getattr(answer, "displaced", ()):
            assert not [x for x in events if x.type in ("flow.paused", "flow.waiting")]
        told = {
            x.about["flow"] for x in events if "makes room" in x.message or "optimised" in x.message
        }
        told = {x for x in told if x in world.ledger.flows}
        told = {x for x in told if world.ledger.flows[x].placement != before[x].placement}
        assert told <= _moves(answer).keys(), "a move is missing from the answer"
        for flow_id in _moves(answer):
            assert not (before[flow_id].request.pinned and before[flow_id].placement)
        world.seen["a chain of moves"] += len(told) > 1
        return answer, before

    def _disturb(self):
        """Something happens while the plan is made, or between two moves, to a flow that moves."""
        rng, world = self.rng, self.world
        self._at_rest = False
        wanted = rng.choice(["planning", "wave", "wave", "kept"])
        for _ in range(60):
            moving = [
                world.ledger.flows[x]
                for x in sorted(world.ledger.undecided)
                if x in world.ledger.flows
            ]
            moving = [
                x for x in moving if x.placement and world.engine.flows.rearranging.is_under_way
            ]
            stage = {
                "planning": world.threads.planning,
                "wave": moving,
                "kept": world.ledger.held_for(REARRANGEMENT),
            }
            if stage[wanted]:
                break
            world.deliver(1)
        else:
            return
        world.seen[f"disturbed: {wanted}"] += 1
        name = rng.choice(BETWEEN_MOVES)
        links = sorted(x for flow in moving for x in load_of(flow) if x.joins_switches)
        if links and name == "cut":
            self.users.unchanged, self._at_rest = None, False
            self.escort.keep_only(())
            self.faults.cut(rng.choice(links).src)
            return
        if links and name in CONTROL_FAULTS:
            self.faults.target = rng.choice(rng.choice(links)).dpid
        self._do(name)


def check_moves_are_told(world, flow_id, answer, before):
    """Whatever went wrong meanwhile, an answer lists the flows that now lie elsewhere for it."""
    if answer is None or getattr(answer, "code", None) == "internal_error":
        return
    for flow in world.ledger.flows.values():
        was = before.get(flow.id)
        is_new = was and was.placement != flow.placement and was.cause == "requested"
        if is_new and flow.cause == f"it makes room for flow {flow_id}":
            assert flow.id in _moves(answer), f"the answer about {flow_id} leaves {flow.id} out"


def check_waves(world, ceiling):
    """The moves that are under way have room even if no flow has left its old path yet. A flow
    that a fault has moved again may count on the room that the others leave, and wait for it."""
    flows = world.ledger.flows
    for wave in (x for x in world.engine.flows.undecided.operations if x.is_wave):
        if any(flows[x.id].placement != x.placement for x in wave.flows):
            continue
        load = total_load(flows.values())
        for was in wave.before.values():
            load += Counter(load_of(was)) - Counter(load_of(flows[was.id]))
        for link in load.keys() & world.network.capacity.keys():
            assert load[link] <= ceiling(link), f"a wave overbooks {link}"


def _is_timeless(world):
    return not (world.ledger.ends.times or world.ledger.starts.times)


def _moves(answer):
    moved = (
        answer.facts.get("moved", (None, ()))[1] if isinstance(answer, Problem) else answer.moved
    )
    return {flow.id: flow.placement for flow, _ in moved}
