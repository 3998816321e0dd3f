"""A user's request or change, from when it is accepted until the switches have taken it or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.model.flow import Flow, Placement
from controller.model.problems import Problem

Before = dict[str, Flow | None]
"""Flows as they were, by id. None stands for one that did not exist."""

ABORTED = Problem("batch_aborted", "Another flow in this atomic batch was refused.")


class Moved(NamedTuple):
    flow: Flow  # as it is afterwards
    before: Placement | None


class Accepted(NamedTuple):
    flow: Flow
    is_new: bool
    displaced: list[Flow]  # each as it is afterwards: moved, or waiting
    moved: Sequence[Moved] = ()  # to make room for it


Outcome = Accepted | Problem


def lacks_room(outcome: Outcome) -> bool:
    """Whether more residual bandwidth would have given a better outcome."""
    if isinstance(outcome, Problem):
        return outcome.code in ("no_capacity", "constraint")
    return bool(outcome.displaced) or outcome.flow.placement is None


@dataclass(eq=False)
class Operation:
    """Its *subjects* are the flows that it asks the switches for. With none, it is decided as
    soon as it is stored."""

    outcomes: list[Outcome]  # as they were when it was accepted
    subjects: dict[str, Before] = field(default_factory=dict)  # each with all that it changed
    atomic: bool = False
    is_wave: bool = False  # of a rearrangement
    takes_kept: bool = False  # whether it is the request that a rearrangement is for
    before: Before = field(default_factory=dict)  # all that it changed, once it is in the ledger
    after: Before = field(default_factory=dict)  # the same flows, as it left them
    first_event: int = 0  # the history's next id when it was stored
    is_stored: bool | None = None  # None until the store has answered
    is_late: bool = False  # whether its client has stopped waiting for the switches
    failures: dict[str, Problem] = field(default_factory=dict)  # by subject
    unconfirmed: list[str] = field(default_factory=list)  # the subjects still to look at
    listed_at: int | None = None  # the ledger's version when that list was made

    @property
    def flows(self) -> list[Flow]:
        """Those that it accepted or displaced."""
        accepted = (each for each in self.outcomes if isinstance(each, Accepted))
        return [flow for each in accepted for flow in (each.flow, *each.displaced)]

    @property
    def refused(self) -> list[str]:
        """The subjects to undo, the last first."""
        everything = self.atomic and bool(self.failures)
        return [each for each in reversed(self.subjects) if everything or each in self.failures]

    def answers(self, flows: Mapping[str, Flow]) -> list[Outcome]:
        """The outcomes once it is decided, with each flow as it is now."""
        gone = set(self.refused)

        def answer(outcome: Outcome) -> Outcome:
            if isinstance(outcome, Problem):
                return outcome
            flow, is_new, displaced, _ = outcome
            if flow.id in self.failures:
                return self.failures[flow.id]
            if self.atomic and gone:
                return ABORTED
            displaced = [flows[x.id] for x in displaced if x.id in flows and x.id not in gone]
            return Accepted(flows.get(flow.id, flow), is_new, displaced)

        return list(map(answer, self.outcomes))
