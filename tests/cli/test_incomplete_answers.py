"""A frontier that was cut short is shown as such."""

import pytest

from controller.model.budget import OverBudget
from controller.routing.router import Router


@pytest.fixture(autouse=True)
def _cut_short_after_one_route(write, monkeypatch):
    whole = Router.iter_frontier

    def cut_short(*args):
        yield next(whole(*args))
        raise OverBudget

    monkeypatch.setattr(Router, "iter_frontier", cut_short)
    write("net", "a,z,1M\na,b,10M\nb,z,10M\n")


def test_the_route_is_shown_with_a_note(fitroute):
    lines = fitroute("route a z 5M --network net").lines
    assert lines[0] == "a to z at 5 Mbit/s: a > b > z (2 hops)"
    assert lines[-1].startswith("There may be wider routes")
    answer = fitroute("route a z 5M --network net --json").json
    assert (answer["omitted"], len(answer["frontier"])) == (["frontier"], 1)


def test_its_last_route_is_not_called_the_widest(fitroute):
    lines = fitroute("route a z 50M --network net", status=1).lines
    assert lines[0] == "a to z at 50 Mbit/s: no route fits."
