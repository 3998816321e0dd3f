"""Mistakes in steps, proposals, snapshots, caches, and what the switches have yet to release."""

import sys

from controller.engine.engine import Engine
from controller.engine.flow_stage import FlowStage
from controller.engine.held_back import HeldBack
from controller.engine.installs import Installs
from controller.engine.rule_stage import RuleStage
from controller.engine.stale_ingress import StaleIngress
from controller.engine.unsaved import Unsaved
from controller.flows.flows import Flows
from controller.flows.proposal import Replay
from controller.flows.undecided import Undecided
from controller.model.ledger import Ledger, _has_same_names
from controller.model.network import Network
from controller.model.timeline import BEGUN
from controller.routing.free_links import FreeLinks
from controller.runtime.loop import Loop
from tests.sequences.mistakes.planting import faked, mistakes_in, nothing

instead_of = mistakes_in(MISTAKES := [])

# What the switches have yet to release.


@instead_of(HeldBack.without_room)
def _(real, held_back, more):
    """Rules go in before their room has been left."""
    with faked(held_back._ledger, installed_load=dict):
        return real(held_back, more)


@instead_of(Ledger.set_pending_teardown)
def _(real, ledger, meter_index, is_pending):
    """What a silent switch may send is freed."""


@instead_of(Installs._ask)
def _(real, installs, steps, *, is_policed=True):
    """An entry does not wait for the meters on best-effort traffic."""
    real(installs, steps, is_policed=True)


@instead_of(Unsaved.begin_commit)
def _(real, unsaved, operation):
    """What is held is not stored."""
    return real(unsaved, operation)._replace(held={})


@instead_of(StaleIngress.expect)
def _(real, stale, directions):
    """A switch that has not connected holds nothing."""


# Work that takes several steps.


@instead_of(Engine._start_afresh)
def _(real, engine):
    """A failed step forgets its changes."""
    engine.flows.lifecycle.roll_back() if sys.exception() else real(engine)


@instead_of(Loop.catch_up)
def _(real, loop, deferral=None):
    """A writer does not wait for a repair to finish."""
    loop.step()


@instead_of(RuleStage.step)
def _(real, stage, now, *, follows_ledger):
    """Rules follow a change that is half done."""
    real(stage, now, follows_ledger=True)


@instead_of(Installs.update)
def _(real, installs, count):
    """The rules that a step has no time for are forgotten."""
    paused = real(installs, count)
    installs._due.clear()
    return paused


@instead_of(Flows.carry_out)
def _(real, flows, tasks):
    """A postponed search is never made."""
    return real(flows, {})


# Proposals, and waiting for the store.


@instead_of(Replay._still_holds)
def _(real, replay, flow_id, old, new):
    """An outdated proposal is not checked again."""
    return True


@instead_of(FlowStage._drop_replay)
def _(real, stage):
    """A refused proposal leaves its first writes behind."""
    with faked(stage.flows.lifecycle, roll_back=nothing):
        real(stage)


@instead_of(FlowStage._finish)
def _(real, stage, proposal):
    """Rules go out before their operation is stored."""
    real(stage, proposal)
    if stage.unstored:
        stage._moves.requested += stage._versions(stage.unstored.before)
        stage.flows.ledger.unstored = set()


@instead_of(FlowStage.tell)
def _(real, stage, now):
    """An operation is logged before it is stored."""
    with faked(stage, unstored=None):
        return real(stage, now)


@instead_of(Undecided.undoing)
def _(real, undecided, operation):
    """An operation that the store has refused is not undone."""
    return real(undecided, operation) if operation.is_stored else []


# Questions and snapshots.


@instead_of(Flows.evaluate)
def _(real, flows, question, budget):
    """A question gives away what a rearrangement has freed."""
    answer = real(flows, question, budget)
    flows.lifecycle.give_back()
    return answer


@instead_of(Ledger.copy)
def _(real, ledger):
    """A snapshot shares each link's flows with the running ledger."""
    (twin := real(ledger)).on_link = dict(ledger.on_link)
    return twin


@instead_of(Network.copy)
def _(real, network):
    """A snapshot shares the capacities with the running network."""
    (twin := real(network)).capacity = network.capacity
    return twin


# Caches.


@instead_of(Ledger.mark_decided)
def _(real, ledger, flow_ids):
    """A ranking misses that an operation is decided."""
    with faked(ledger, _unrank=nothing):
        real(ledger, flow_ids)


@instead_of(FreeLinks.__init__)
def _(real, free_links, network, ledger):
    """The arrays miss a reservation."""
    with faked(ledger, watchers=[]):
        real(free_links, network, ledger)


@instead_of(Ledger._reserve)
def _(real, ledger, meter_index, needs, window, sign):
    """The arrays miss a booking."""
    with faked(ledger, watchers=ledger.watchers if window.start == BEGUN else []):
        real(ledger, meter_index, needs, window, sign)


@instead_of(Network.__init__)
def _(real, network):
    """What names stood for is never forgotten."""
    real(network)
    network.found_ends = type("NeverCleared", (dict,), {"clear": nothing})()


@instead_of(_has_same_names)
def _(real, old, new):
    """A flow whose way has changed keeps its old claims."""
    return old.request is new.request and old.lifetime == new.lifetime
