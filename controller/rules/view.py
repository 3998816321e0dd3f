"""All that the rule modules may know of what the switches hold. They can change none of it."""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Protocol

from controller.rules.items import Item, Owner


class ShadowView(Protocol):
    """Our copy of one switch's rules, meters and groups, by their keys."""

    @property
    def wanted(self) -> Mapping[Hashable, Item]: ...

    @property
    def held(self) -> Mapping[Hashable, Item]:
        """What the switch holds once it has applied all that was sent."""

    @property
    def stale(self) -> Iterable[Hashable]:
        """What was found on the switch, and has not been wanted since."""

    @property
    def confirmed(self) -> int:
        """How many updates the switch has confirmed."""

    def is_in_flight(self, key: Hashable) -> bool:
        """Whether a change to the item was sent, and is not confirmed yet."""


class SwitchView(Protocol):
    @property
    def shadows(self) -> Mapping[int, ShadowView]:
        """By datapath id, for every switch in the network."""

    @property
    def unconfirmed(self) -> Container[Owner]:
        """The owners whose newest rule set is not yet confirmed by all its switches."""
