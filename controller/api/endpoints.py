"""Host names in requests. Each becomes its address here, so nothing further in knows of them."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from controller.api.access import Caller
from controller.model.names import host_address, is_switch, unknown_endpoint
from controller.model.network import Network
from controller.model.problems import Problem, invalid
from controller.model.projects import Project
from controller.model.request import Constraints
from controller.runtime.service import Service

_ENDS = ("src", "dst")
M = TypeVar("M", bound=BaseModel)


def validated(service: Service, caller: Caller, model: type[M], sent: object) -> M:
    """What was sent, as the model. Raises the Problem that refuses it."""
    if issubclass(model, Constraints) and isinstance(sent, dict):
        if caller.project and caller.project.hosts is not None:
            _check_ends(service.leadership().reports.network, caller.project, sent)
        sent = _with_addresses(service, sent)
    try:
        return model.model_validate(sent)
    except ValidationError as error:
        raise invalid(error) from None


def _check_ends(network: Network, project: Project, fields: dict[str, Any]) -> None:
    """Another's host is refused just as one that does not exist, and before it is sought."""
    for end in _ENDS:
        if isinstance(text := fields.get(end), str):
            address = host_address(text) or network.host_names.addresses.get(text)
            if not (project.allows(address) if address else is_switch(network, text)):
                raise project.not_its_host(end)


def _with_addresses(service: Service, fields: dict[str, Any]) -> dict[str, Any]:
    """A request's fields as they were sent, but with an address for each host's name."""
    ends = {end: text for end in _ENDS if isinstance(text := fields.get(end), str)}
    if len(ends) < len(_ENDS) or all(map(host_address, ends.values())):
        return fields
    network = service.leadership().reports.network
    is_plain = not network.host_names.addresses and "match" not in fields
    if is_plain and ends["src"] in network.named and ends["dst"] in network.named:
        return fields
    ends = {end: _address_or_text(network, text) for end, text in ends.items()}
    others = [text for text in ends.values() if not host_address(text)]
    # Where a host is expected, report an unknown name as such, and not as a switch's name.
    if len(others) == 1 or fields.get("match"):
        for text in others:
            if text and text.isprintable() and not is_switch(network, text):
                raise unknown_endpoint(network, text[:128])
    return fields | ends


def _address_or_text(network: Network, text: str) -> str:
    address = network.host_names.addresses.get(text)
    if address and text in network.named:  # the switch has connected since
        detail = f"{text} names both a switch and the host {address}. Give a dpid or an address."
        raise Problem("ambiguous_endpoint", detail, endpoint=text)
    return address or text
