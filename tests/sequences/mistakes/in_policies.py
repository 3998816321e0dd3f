"""Mistakes in asking a policy, and in flows that reserve nothing."""

from controller.flows import repair
from controller.routing.policy.chooser import Chooser
from controller.routing.policy.question import PolicyError, Question
from controller.rules import tunnels
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])


def _overlooking(words, real, question, path):
    try:
        real(question, path)
    except PolicyError as error:
        ends = path and (path[0].src.dpid, path[-1].dst.dpid)
        if words not in str(error) or ends != (question.spec.src.dpid, question.spec.dst.dpid):
            raise


@instead_of(Question.check)
def _(real, question, path):
    """A policy may choose a full link."""
    _overlooking("no room", real, question, path)


@instead_of(Question.check)
def _(real, question, path):
    """A policy may choose a loop."""
    _overlooking("twice", real, question, path)


@instead_of(Chooser.choose)
def _(real, chooser, *arguments):
    """A policy that may hang is asked on the event loop."""
    with faked(chooser, may_wait=True):
        return real(chooser, *arguments)


@instead_of(repair.perform)
def _(real, task, lifecycle, flow):
    """A repair waits for the policy."""
    return task(lifecycle, flow)


@instead_of(Chooser.choose)
def _(real, *arguments):
    """A flow does not say that the built-in choice stood in."""
    return real(*arguments)._replace(stand_in=None)


@instead_of(tunnels._policed)
def _(real, item, *_):
    """A flow that reserves nothing passes the best-effort meters by."""
    return item
