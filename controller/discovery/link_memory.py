"""Keeping what has been learned of each link, until the link is forgotten."""

from collections.abc import Mapping
from typing import Any

from controller.discovery.links import Links
from controller.discovery.ports import Ports
from controller.model.elements import Link
from controller.model.learned import Learned

KEPT = 7 * 86400.0
"""Seconds after which a link that is down, or whose switches have not connected, is forgotten."""
REVIEW_EVERY = 1.0


class LinkMemory:
    """It writes ``Ports.learned``, which has only the links that there is something to say of."""

    def __init__(self, ports: Ports, links: Links) -> None:
        self._ports = ports
        self._links = links
        self._learned = ports.learned
        self.unsaved: set[Link] = set()
        self._down: set[Link] = set()
        self._awaited: dict[int, list[Link]] = {}  # stored links, by a switch yet to connect
        self._review_at = self._awaited_until = 0.0

    def restore(self, stored: Mapping[Link, Learned], now: float) -> None:
        self._learned.update(stored)
        self._awaited_until = now + KEPT
        for link in sorted(stored):
            self._awaited.setdefault(link.src.dpid, []).append(link)

    def take_unsaved(self) -> dict[Link, Learned | None]:
        unsaved, self.unsaved = self.unsaved, set()
        return {link: self._learned.get(link) for link in unsaved}

    def switch_up(self, dpid: int, now: float) -> None:
        """Once both its switches are there, a stored link counts if it has the same ports."""
        for link in self._awaited.pop(dpid, ()):
            if absent := [end.dpid for end in link if end.dpid not in self._ports.of]:
                self._awaited.setdefault(absent[0], []).append(link)
                if self._learned[link].macs[0] == self._macs(link)[0]:
                    self._links.inherit([link.src])  # its cable may still be there
            elif (learned := self._learned[link]).macs != self._macs(link):
                self.erase(link)
            elif learned.down_since or not all(end in self._ports.up_since for end in link):
                self._links.recall(link, learned.down_since or now)
                self.note(link)

    def _macs(self, link: Link) -> tuple[str, str]:
        src, dst = (state.mac if (state := self._ports.state(end)) else "" for end in link)
        return src, dst

    def note(self, link: Link) -> None:
        """The link may have come up, gone down or been forgotten."""
        watch, learned = self._links.watches.get(link), self._learned.get(link)
        if learned and (watch is None or learned.macs != self._macs(link)):
            self.erase(link)
        if watch and (learned or watch.down_since):
            self.set(link, down_since=watch.down_since)

    def set(self, link: Link, **fields: Any) -> None:
        old = self._learned.get(link) or Learned(self._macs(link))
        if (new := old._replace(**fields)) == Learned(old.macs):
            self.erase(link)
            return
        self._learned[link] = new
        (self._down.add if new.down_since else self._down.discard)(link)
        if new != old:
            self.unsaved.add(link)

    def erase(self, link: Link) -> None:
        self._down.discard(link)
        if self._learned.pop(link, None):
            self.unsaved.add(link)

    def expired(self, now: float) -> list[Link]:
        """The links that have been down for too long. No event tells of a change to those that are
        down, so they are looked at now and then."""
        if now < self._review_at:
            return []
        self._review_at = now + REVIEW_EVERY
        while self._awaited and now >= self._awaited_until:
            for link in self._awaited.popitem()[1]:
                self.erase(link)
        for link in list(self._down):
            self.note(link)
        return sorted(x for x in self._down if (self._learned[x].down_since or now) + KEPT <= now)
