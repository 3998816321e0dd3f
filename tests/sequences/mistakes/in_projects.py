"""Mistakes in keeping projects within their quotas, and apart."""

from controller.api.privacy import Privacy
from controller.model import projects
from controller.model.projects import Projects
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(projects.demand)
def _(real, request):
    """A backup counts against no quota."""
    return real(request.model_copy(update={"protect": False}))


@instead_of(projects.demand)
def _(real, request):
    """An auto flow counts with its least rate."""
    return real(request.model_copy(update={"max_rate": None}))


@instead_of(Projects.count)
def _(real, self, flow_id, flow, was=None):
    """A flow that waits frees its quota."""
    return real(self, flow_id, flow if flow and flow.placement else None, was)


@instead_of(Projects.count)
def _(real, self, flow_id, flow, _was=None):
    """A change frees quota before the switches have taken it."""
    return real(self, flow_id, flow)


@instead_of(Projects.refusal)
def _(real, self, flow):
    """A quota is judged only at a flow's start."""
    return real(self, flow._replace(expires_at=(flow.starts_at or 0) + 0.001))


@instead_of(Projects.objection)
def _(_real, *_):
    """A quota may be lowered below what is in use."""


@instead_of(Privacy.event)
def _(real, self, event):
    """A project hears which flow displaced its own."""
    return real(self, event) and event
