"""Making room for a request by displacing as little lower-priority traffic as we can find."""

import functools
import itertools

from controller.model.flow import Flow, Placement
from controller.model.network import Link
from controller.model.timeline import Timeline
from controller.routing.outlook import Outlook
from controller.routing.router import Router
from controller.routing.search import Room
from controller.routing.spec import PathSpec
from controller.routing.stretches import place_stretches


def _rank(flow: Flow) -> tuple[int, bool, int]:
    """Sorts the flows that give way first to the front."""
    return flow.request.priority, flow.request.pinned, -flow.serial


class Displacement:
    """The options of one request. The exact optimum is NP-hard; this one is greedy by link."""

    def __init__(self, router: Router, flow: Flow) -> None:
        self._router = router
        self._ledger = router.ledger
        self._flow = flow
        self._window = flow.window
        self._as_it_is = Outlook(router, flow.id)
        self._free = self._as_it_is.room(flow.window)
        self._weaker = functools.cache(self._find_weaker)
        # An undecided operation must stay undoable, so its flows neither displace nor give way.
        self.possible = (
            min(self._ledger.priorities, default=0) < flow.request.priority
            and flow.id not in self._ledger.undecided
        )
        # What the request could have if every weaker flow gave way.
        self.outlook = Outlook(router, flow.id, self._weaker) if self.possible else self._as_it_is
        self.spare = self.outlook.room(flow.window)

    def _find_weaker(self, link: Link) -> list[tuple[Flow, int]]:
        """The flows on a link that could give way, each with its share, the weakest first."""
        priority, silent = self._flow.request.priority, self._router.network.is_silent
        found = []
        for flow_id, share in self._ledger.shares(link).items():
            flow = self._ledger.flows[flow_id]
            if flow.request.priority >= priority or flow_id == self._flow.id:
                continue
            if flow_id in self._ledger.undecided or flow.slot in self._ledger.stranded:
                continue
            # A flow whose ends we cannot reach would keep sending.
            ends = flow.placement.ends if flow.placement and flow.has_started else ()
            if not any(silent(end.dpid) for end in ends):
                found.append((flow, share))
        return sorted(found, key=lambda each: _rank(each[0]))

    def find(self, spec: PathSpec) -> tuple[Placement, list[Flow]] | None:
        """A placement, and the flows that must leave it."""
        router = self._router
        shortest = router.find(spec, self.spare) if self.possible else None
        if shortest is None:
            return None
        options = [shortest]
        if not spec.protect and (gentlest := self._gentlest(spec, self.spare)):
            options.append(gentlest)
        choices = [(placement, self._victims(spec, placement)) for placement in options]
        return min(choices, key=lambda choice: sum(flow.rate for flow in choice[1]))

    def _gentlest(self, spec: PathSpec, spare: Room) -> Placement | None:
        """The placement that displaces the least, link by link."""
        router = self._router
        if spec.gateways:
            return place_stretches(router, spec, spare, self._gentlest)
        room = router.room(spec, spare)

        def victims(link: Link, need: int) -> list[Flow]:
            need += self.spare(link) - spare(link)  # what earlier stretches have taken
            return (
                self._cover(link, self._lack(link, need), set()) if need > self._free(link) else []
            )

        def harm(link: Link) -> float | None:
            if room(link) < spec.rate:
                return None
            needs = ((link, spec.rate), (link.reverse, spec.reverse_rate))
            return sum(flow.rate for x, need in needs if need for flow in victims(x, need))

        if (path := router.cheapest(spec, harm)) is None:
            return None
        placement = Placement(spec.src, spec.dst, path)
        return placement if router.fits(spec, placement, spare) else None

    def _lack(self, link: Link, need: int) -> Timeline:
        return self._as_it_is.lack(link, need, is_later=not self._flow.has_started)

    def _cover(self, link: Link, lack: Timeline, gone: set[str]) -> list[Flow]:
        """Flows that free what is lacking, at one moment after another. They are taken off it."""
        chosen: list[Flow] = []
        while short := lack.first_above(0, self._window):
            moment, deficit = short
            there = [x for x in self._weaker(link) if x[0].window.holds(moment)]
            if not (found := _best_fits([x for x in there if x[0].id not in gone], deficit)):
                break
            for flow, share in found:
                lack.add(flow.window, -share)
                gone.add(flow.id)
                chosen.append(flow)
        return chosen

    def _victims(self, spec: PathSpec, placement: Placement) -> list[Flow]:
        needs, window = placement.needs(spec.rate, spec.reverse_rate), self._window
        lacks = {link: self._lack(link, need) for link, need in needs.items()}

        def count(flow: Flow, sign: int) -> list[Timeline]:
            shares = [(lacks[x], n) for x, n in self._ledger.needs(flow.id).items() if x in lacks]
            for lack, share in shares:
                lack.add(flow.window, sign * share)
            return [lack for lack, _ in shares]

        victims: dict[str, Flow] = {}
        for link in sorted(needs, key=lambda link: -lacks[link].peak(window)):
            for flow in self._cover(link, lacks[link].copy(), set(victims)):
                victims[flow.id] = flow
                count(flow, -1)
        # A later choice may have made an earlier one needless.
        for flow in sorted(victims.values(), key=lambda flow: flow.seniority):
            if all(lack.peak(window) <= 0 for lack in count(flow, +1)):
                del victims[flow.id]
            else:
                count(flow, -1)
        return sorted(victims.values(), key=lambda flow: flow.seniority)


def _best_fits(weaker: list[tuple[Flow, int]], deficit: int) -> list[tuple[Flow, int]]:
    """Those that free the deficit: the lowest priority first, and within it the best fit."""
    chosen = []
    for _, peers in itertools.groupby(weaker, key=lambda each: _rank(each[0])[:2]):
        by_share = sorted(peers, key=lambda each: each[1])
        while by_share and deficit > 0:
            enough = (i for i, (_, share) in enumerate(by_share) if share >= deficit)
            chosen.append(by_share.pop(next(enough, -1) if by_share[-1][1] >= deficit else -1))
            deficit -= chosen[-1][1]
    return chosen
