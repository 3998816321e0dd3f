"""One switch's connection. Sending never blocks, so a stalled switch holds up no other."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import eventlet
from eventlet.event import Event
from eventlet.queue import LightQueue

from controller.openflow import decoding, encoding
from controller.openflow.encoding import BARRIER, Message
from controller.openflow.framework import ofp
from controller.openflow.framing import log_hanging_up
from controller.openflow.timeshare import TIMESHARE
from controller.rules.items import Meter, Update
from controller.rules.shadow_table import Change, stage

LOG = logging.getLogger("fitroute")
CHANGES_PER_BARRIER = 500
"""Messages between two barriers, whose replies show that a slow switch is not stalled."""
ANSWER_TIMEOUT = 30.0
BACKLOG = 1024
"""Unsent writes beyond which frames are dropped rather than queued."""
WRITE_SIZE = 32768
"""Queued messages leave in one write, or in several once they have this many bytes."""
_LOOK_AGAIN = 0.01


class SwitchError(Exception):
    """The switch answered a question with an error."""


class Disconnected(Exception):
    """The connection ended, or the switch never answered."""


class _Question(NamedTuple):
    request: Message
    parts: list[Any]
    answer: Callable[[list[Any]], None]

    def is_answered_by(self, message: Any) -> bool:
        """A reply's type follows its request's, and a multipart reply repeats the subtype."""
        kind, body = self.request
        if message.msg_type != kind + 1:
            return bool(message.msg_type == ofp.OFPT_ERROR)
        return bool(kind != ofp.OFPT_MULTIPART_REQUEST or message.type == int.from_bytes(body[:2]))


@dataclass(slots=True)
class _Sent:
    """As much of an update as has been encoded, by xid. None stands for a barrier."""

    changes: dict[int, Change | None] = field(default_factory=dict)
    last: int | None = None


class Connection:
    def __init__(self, datapath: Any, tables: int, clock: Callable[[], float]) -> None:
        self.datapath = datapath
        self.tables = tables
        self._clock = clock
        self.dpid: int = datapath.id
        self.closed = False
        self.adds_rate = False  # to each meter's bucket: see ``buckets.py``
        self.answered_at = 0.0  # when a reply to one of our questions last came
        self._outgoing = LightQueue()
        self._questions: dict[int, _Question] = {}
        self._updates: deque[_Sent] = deque()
        eventlet.spawn_n(self._write_forever)

    def _write_forever(self) -> None:
        """Each entry of the queue gives its bytes in pieces, which may have yet to be encoded."""
        data = bytearray()
        try:
            while (pieces := self._outgoing.get()) is not None:
                TIMESHARE.wait_for_turn()
                for piece in pieces:
                    data += piece
                    if len(data) >= WRITE_SIZE:
                        self._write(data)
                        TIMESHARE.wait_for_turn()
                if data and self._outgoing.empty():
                    self._write(data)
        except Exception:  # the engine thinks it was sent, so start afresh
            LOG.exception("Could not send an update to switch %016x", self.dpid)
            self.datapath.close()

    def _write(self, data: bytearray) -> None:
        self.datapath.send(bytes(data))
        data.clear()

    def close(self) -> None:
        self.closed = True
        self.forget_updates()
        self._outgoing.put(None)
        for question in self._questions.values():
            question.answer([])
        self._questions.clear()

    def still_answers(self, timeout: float) -> bool:
        """Send an echo request, and wait for anything at all. Time in which our own loop is
        stalled does not count against the switch."""
        socket = self.datapath.socket
        before = socket.bytes_received
        self._outgoing.put([encoding.frame((ofp.OFPT_ECHO_REQUEST, b""), 0)])
        for _ in range(math.ceil(timeout / _LOOK_AGAIN)):
            if self.closed or socket.bytes_received > before:
                break
            eventlet.sleep(_LOOK_AGAIN)
        return not self.closed and socket.bytes_received > before

    def _next_xid(self) -> int:
        """From the datapath's own counter, since other applications share the connection."""
        self.datapath.xid = xid = (self.datapath.xid + 1) & ofp.MAX_XID
        return int(xid)

    def send(self, messages: Iterable[Message]) -> None:
        if self._outgoing.qsize() < BACKLOG:
            self._outgoing.put(encoding.frame(each, 0) for each in messages)

    def send_update(self, update: Update) -> None:
        """The update is encoded as it is written, so a large one holds nothing else up."""
        self._updates.append(sent := _Sent())
        self._outgoing.put(self._encode(update.changes, sent, self._updates))

    def _encode(self, changes: list[Change], sent: _Sent, among: deque[_Sent]) -> Iterator[bytes]:
        """A switch may reorder messages between two barriers, so a barrier follows each stage."""
        last_stage = None
        for i, change in enumerate(changes):
            if not among:  # ``forget_updates`` was called
                return
            this_stage = stage(change)
            if i and (i % CHANGES_PER_BARRIER == 0 or this_stage != last_stage):
                sent.changes[xid := self._next_xid()] = None
                yield encoding.frame(BARRIER, xid)
            last_stage = this_stage
            sent.changes[xid := self._next_xid()] = change
            old, new = change
            if self.adds_rate and isinstance(new, Meter):
                new = encoding.with_seconds_in_bucket(new, -1)
            yield encoding.frame(encoding.change(old, new), xid)
        sent.last = self._next_xid()
        sent.changes[sent.last] = None
        yield encoding.frame(BARRIER, sent.last)

    def forget_updates(self) -> None:
        """What has not been encoded yet is never sent."""
        self._updates.clear()
        self._updates = deque()

    def barrier_reply(self, xid: int) -> bool | None:
        """True if it ends the oldest update, False if it is within it, None if it is not ours."""
        if not self._updates or xid not in self._updates[0].changes:
            return None
        if xid != self._updates[0].last:
            return False
        self._updates.popleft()
        return True

    def change_sent_as(self, xid: int) -> Change | None:
        return next((sent.changes[xid] for sent in self._updates if xid in sent.changes), None)

    def ask_later(self, request: Message, answer: Callable[[list[Any]], None]) -> list[Any]:
        """Call back with the parts of the reply, or with none if the connection ends. Return the
        list in which they gather."""
        question = _Question(request, [], answer)
        if self.closed:
            answer([])
        else:
            self._questions[xid := self._next_xid()] = question
            self._outgoing.put([encoding.frame(request, xid)])
        return question.parts

    def ask(self, request: Message) -> Callable[[], list[Any]]:
        """Return a function that waits for the reply, so that several questions share a round trip.
        Never call it on the thread that delivers messages, which must deliver the reply."""
        done = Event()
        so_far = self.ask_later(request, done.send)

        def wait() -> list[Any]:
            counted = 0
            parts: list[Any] | None
            while (parts := done.wait(ANSWER_TIMEOUT)) is None and len(so_far) > counted:
                counted = len(so_far)  # a long list is still coming
            if not parts:
                raise Disconnected
            if parts[-1].msg_type == ofp.OFPT_ERROR:
                raise SwitchError(decoding.error_name(parts[-1]))
            return parts

        return wait

    def try_out(self, message: Message) -> Callable[[], bool]:
        """Send a message that has no reply but an error. Once a later question has been answered,
        the returned function says whether the switch took it."""
        errors = self.ask_later(message, lambda _: None)
        xid = self.datapath.xid

        def was_taken() -> bool:
            self._questions.pop(xid, None)
            return not errors

        return was_taken

    def reply(self, message: Any) -> bool:
        """Take a reply or an error. Return whether it answers a question of ours."""
        if message.xid not in self._questions:
            return False
        question = self._questions[message.xid]
        if not question.is_answered_by(message):
            log_hanging_up(self.datapath.address[0], "a reply is not of the kind asked for")
            eventlet.spawn_n(self.datapath.close)
            return True
        question.parts.append(message)
        self.answered_at = self._clock()
        is_multipart = message.msg_type == ofp.OFPT_MULTIPART_REPLY
        if not (is_multipart and message.flags & ofp.OFPMPF_REPLY_MORE):
            del self._questions[message.xid]
            question.answer(question.parts)
        return True
