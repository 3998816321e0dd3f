"""One call of the API: what it takes and gives. Requests are checked against this, and the
OpenAPI description is generated from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_type_hints

import falcon
from pydantic import BaseModel
from pydantic_core import to_json

from controller.api import bodies
from controller.api.access import CALLER, Access, Caller, permit
from controller.api.endpoints import validated
from controller.model.problems import Problem
from controller.runtime.actor import ACTOR
from controller.runtime.service import Service

_ID = "{id:path}"


class Reply(NamedTuple):
    """A handler returns this where a plain body with the first of its statuses will not do."""

    body: Any
    status: int = 200
    headers: Mapping[str, str] = {}


@dataclass
class Call:
    """The handler gets the service, and then those of ``path``, ``query``, ``headers`` and ``body``
    for which it has a parameter, annotated with a model. It may also take the ``caller``. Its
    docstring describes the call."""

    method: str
    url: str
    handler: Callable[..., Any]
    answer: Any = None
    statuses: tuple[int, ...] = (200,)
    refusals: tuple[int, ...] = ()
    path: type[BaseModel] | None = None  # if it is not the one that the handler declares
    media_type: str = falcon.MEDIA_JSON
    needs_body: bool = True  # if it has one
    long_list: str | None = None  # a field of the body, whose items the handler measures
    access: Access | None = None  # until a call says otherwise, it is closed to projects

    def __post_init__(self) -> None:
        models = get_type_hints(self.handler)
        self.path = self.path or models.get("path")
        self.query, self.headers, self.body = map(models.get, ("query", "headers", "body"))
        self._takes_caller = "caller" in models

    @property
    def route(self) -> str:
        """The URL for falcon, which allows nothing after an id that may hold slashes."""
        return "".join(self.url.partition(_ID)[:2])

    def respond(
        self, service: Service, request: falcon.Request, response: falcon.Response, **path: str
    ) -> None:
        permit(caller := request.env[CALLER], self.access)
        if caller:
            ACTOR.set(caller.actor)
        service.scheduler.share_time()
        if rest := self.url.removeprefix(self.route):
            if not path["id"].endswith(rest):
                raise falcon.HTTPMethodNotAllowed(["GET", "HEAD", "PATCH", "DELETE"])
            path["id"] = path["id"].removesuffix(rest)
        reply = self.handler(service, **self._inputs(service, caller, request, path))
        if not isinstance(reply, Reply):
            reply = Reply(reply, self.statuses[0])
        response.status = reply.status
        response.set_headers(reply.headers)
        if reply.body is None:
            return
        response.content_type = self.media_type
        if isinstance(reply.body, bytes):
            response.data = reply.body
        elif self.media_type == falcon.MEDIA_JSON:
            response.data = to_json(caller.shown(reply.body) if caller else reply.body)
        else:
            request.env["eventlet.minimum_write_chunk_size"] = 0
            response.stream = reply.body

    def _inputs(
        self, service: Service, caller: Caller, request: falcon.Request, path: dict[str, str]
    ) -> dict[str, object]:
        """What a call does not take is refused. To ignore ``?dry_run=true``, a start time or an
        ``If-Match`` would do the very thing that it was meant to prevent."""
        inputs: dict[str, object] = {"caller": caller} if self._takes_caller else {}
        if self.path:
            inputs["path"] = validated(service, caller, self.path, path)
        if self.query:
            inputs["query"] = validated(service, caller, self.query, request.params)
        elif request.query_string:
            raise Problem("invalid_request", "This call takes no query parameters.")
        if self.headers:
            inputs["headers"] = validated(service, caller, self.headers, request.headers_lower)
        elif self.method != "GET" and "HTTP_IF_MATCH" in request.env:
            raise Problem("invalid_request", "This call takes no If-Match.")
        is_due = request.content_length or (self.body and self.needs_body)
        sent = _read(request, self.long_list) if is_due else {}
        if self.body:
            inputs["body"] = validated(service, caller, self.body, sent)
        elif sent:
            raise Problem("invalid_request", "This call takes no body.")
        return inputs


def _read(request: falcon.Request, long_list: str | None) -> dict[str, Any]:
    # A web page can send another site a form or plain text, but not JSON.
    if (request.content_type or "").partition(";")[0].strip().lower() != falcon.MEDIA_JSON:
        raise Problem("unsupported_media_type", "Send the header Content-Type: application/json.")
    sent = bodies.parse(request.stream.read())
    if not isinstance(sent, dict):
        raise Problem("invalid_request", "The body must be a JSON object.")
    bodies.check_size(sent | {long_list: None} if long_list in sent else sent)
    return sent
