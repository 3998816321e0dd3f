"""A poll that is under way when the collector freezes it must be freed without the collector."""

import gc
import weakref
from unittest.mock import Mock

from controller.engine.inbox import LinkStats
from controller.engine.polling import Poll
from controller.model.elements import Link, Port
from controller.runtime.counter_poll import CounterPoll


class Switch:
    def __init__(self):
        self.open_questions = []

    def ask_later(self, _request, answered):
        self.open_questions.append(answered)


def test_an_answered_poll_is_freed_at_once():
    inbox, switch = Mock(), Switch()
    inbox.engine.reports.network.is_silent.return_value = False
    links = [Link(Port(1, 1), Port(2, 1))]
    poll = CounterPoll(inbox, Poll(1, True, True, links), {1: switch, 2: switch})
    poll.send()
    alive = weakref.ref(poll)
    gc.disable()
    try:
        del poll
        while switch.open_questions:
            switch.open_questions.pop()([])
        assert alive() is None
    finally:
        gc.enable()
    assert isinstance(inbox.put.call_args.args[0], LinkStats)
