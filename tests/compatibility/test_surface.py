"""What a release made public is still there. ``surface.py`` says how the lists are made."""

import pytest

import topology
from controller.api import flows, shapes
from controller.cli import flows as flows_command
from controller.model import problems
from mininet_scenarios import Lab, line
from tests.compatibility import surface
from tests.compatibility.record import RELEASES

LISTS = {
    x.parent.name: surface.from_text(x.read_text()) for x in sorted(RELEASES.glob("*/surface.txt"))
}


def part(release, *, served):
    entries = LISTS[release].items()
    return {name: was for name, was in entries if name.startswith(surface.SERVED) == served}


@pytest.mark.parametrize("release", LISTS)
def test_every_released_name_is_still_in_the_code(release):
    assert surface.breaches(part(release, served=False), surface.in_the_code()) == []


@pytest.mark.lab
def test_every_released_metric_and_page_is_still_served():
    with Lab(line()) as lab:
        today = surface.served_by(lab.start_controller())
    for release in LISTS:
        assert surface.breaches(part(release, served=True), today) == []


def test_what_is_taken_from_the_code_is_noticed(monkeypatch):
    def load(file, default_capacity=None):
        pass

    load.__module__ = "topology.formats"
    monkeypatch.setattr(topology, "load", load)
    monkeypatch.setattr(topology, "__all__", [x for x in topology.__all__ if x != "Edge"])
    monkeypatch.delattr(Lab, "pingall")
    monkeypatch.delitem(problems.STATUS, "overlap")
    monkeypatch.delitem(shapes.Flow.__annotations__, "policed")
    calls = [x for x in surface.application.CALLS if x.handler is not flows.remove_flow]
    monkeypatch.setattr(surface.application, "CALLS", calls)
    commands = [x for x in flows_command.app.registered_commands if x.name != "list"]
    monkeypatch.setattr(flows_command.app, "registered_commands", commands)
    assert set(surface.breaches(part("0.1.0", served=False), surface.in_the_code())) >= {
        "function topology.load was `(path, default_capacity=None)` and is now "
        "`(file, default_capacity=None)`",
        "function topology.Edge is gone",
        "function lab.Lab.pingall is gone",
        "problem overlap is gone",
        "field Flow.policed is gone",
        "route DELETE /v1/flows/{id} is gone",
        "option fitroute flows list --state is gone",
    }


@pytest.mark.parametrize(
    ("kind", "was", "now", "is_kept"),
    [
        ("function", "(a, b=1)", "(a, b=1, c=2, *, d=3)", True),
        ("function", "(a, *, b)", "(a=1, b=2)", True),
        ("function", "(a, /)", "(b)", True),
        ("function", "(*a, **b)", "(*c, d=1, **e)", True),
        ("function", "(a, b=1)", "(a)", False),
        ("function", "(a, b=1)", "(a, c=1)", False),
        ("function", "(a, b=1)", "(a, b)", False),
        ("function", "(a, b=1)", "(a, b=2)", False),
        ("function", "(a, b=1)", "(a, *, b=1)", False),
        ("function", "(a, b=1)", "(a, c=2, b=1)", False),
        ("function", "(a, b)", "(b, a)", False),
        ("function", "(a)", "(a, /)", False),
        ("function", "(a)", "(a, *, b)", False),
        ("function", "(*a)", "(b=1, *a)", False),
        ("function", "(**a)", "(b=1)", False),
        ("required", "dst src", "src", True),
        ("required", "dst src", "dst rate src", False),
        ("field", '"hops" string', '"cost" "hops" string', True),
        ("field", "always integer", "integer", False),
        ("field", "integer", "string", False),
        ("setting", "default=5.0", "default=6.0", False),
    ],
)
def test_a_change_is_a_breach_only_if_it_could_break_a_caller(kind, was, now, is_kept):
    assert (surface.breaches({f"{kind} x": was}, {f"{kind} x": now}) == []) == is_kept
