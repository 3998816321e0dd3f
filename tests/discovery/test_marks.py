"""How often links are probed for a bridge, by counting."""

from types import SimpleNamespace

import pytest

from controller.discovery.marks import Marks
from controller.model.elements import Link, Port


@pytest.mark.parametrize(("links", "probes"), [(90, 3 * 600), (4096, 30 * 600)])
def test_repeated_probes_do_not_grow_with_a_large_network(links, probes):
    every = [Link(Port(1, n), Port(2, n)) for n in range(links)]
    network = SimpleNamespace(
        capacity=set(every), may_drop_marks=set(), set_drops_marks=lambda *_: None
    )
    sent, unanswered = [], []

    def send(link, _frames, answer, now, **_):
        sent.append(now)
        unanswered.append((answer, link))

    marks = Marks(network, SimpleNamespace(send=send, tick=lambda _: None), events=None)
    for link in every:
        marks.note_link(link, 0.0)
    for now in (tick / 10 for tick in range(7000)):
        while unanswered:
            answer, link = unanswered.pop()
            answer(link, SimpleNamespace(markers={0: now}), now)
        marks.tick(now, may_begin=True)
    assert sum(at >= 100 for at in sent) == pytest.approx(probes, rel=0.2)
