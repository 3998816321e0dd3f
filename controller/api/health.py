"""GET /healthz and GET /readyz. They need no token, so they name no file, switch or flow."""

from controller.api import shapes
from controller.api.access import Access
from controller.api.call import Call
from controller.model.problems import Problem
from controller.runtime.service import Service


def health(service: Service) -> shapes.Health:
    """Whether the controller is running, and whether it leads. It needs no token."""
    answer: shapes.Health = {"status": "ok", "role": "leader" if service.leads else "standby"}
    if leader := service.leader():
        answer["leader"] = leader
    return answer


def readiness(service: Service) -> shapes.Health:
    """Whether the controller can do its job now. It needs no token.

    A leader is ready when the switches obey it and its store can be written, and a standby when
    it knows the leader and could take over.
    """
    if obstacles := service.obstacles():
        raise Problem("not_ready", f"{' '.join(obstacles)} The log has the details.")
    return health(service)


CALLS = [
    Call("GET", "/healthz", health, shapes.Health, access=Access.ANYONE),
    Call("GET", "/readyz", readiness, shapes.Health, refusals=(503,), access=Access.ANYONE),
]
