"""One call of the API: what it takes and gives. Requests are checked against this, and the
OpenAPI description is generated from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import falcon
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from controller.api import bodies
from controller.api.endpoints import with_addresses
from controller.model.problems import Problem, invalid
from controller.runtime.service import Service


class Reply(NamedTuple):
    """A handler returns this where a plain body with the first of its statuses will not do."""

    body: Any
    status: int = 200
    headers: Mapping[str, str] = {}


@dataclass(frozen=True)
class Call:
    """The handler gets the service, then ``path``, ``query`` and ``body`` as far as they are
    declared. Its docstring describes the call."""

    method: str
    url: str
    handler: Callable[..., Any]
    answer: Any = None
    statuses: tuple[int, ...] = (200,)
    refusals: tuple[int, ...] = ()
    path: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    headers: type[BaseModel] | None = None
    media_type: str = falcon.MEDIA_JSON
    needs_body: bool = True  # if it has one
    long_list: str | None = None  # a field of the body, whose items the handler measures

    def respond(
        self, service: Service, request: falcon.Request, response: falcon.Response, **path: str
    ) -> None:
        service.scheduler.share_time()
        try:
            inputs = self._inputs(service, request, path)
        except ValidationError as error:
            raise invalid(error) from None
        reply = self.handler(service, **inputs)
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
            response.data = to_json(reply.body)
        else:
            request.env["eventlet.minimum_write_chunk_size"] = 0
            response.stream = reply.body

    def _inputs(
        self, service: Service, request: falcon.Request, path: dict[str, str]
    ) -> dict[str, BaseModel]:
        """What a call does not take is refused. To ignore ``?dry_run=true``, a start time or an
        ``If-Match`` would do the very thing that it was meant to prevent."""
        inputs, context = {}, partial(with_addresses, service)
        if self.path:
            inputs["path"] = self.path.model_validate(path)
        if self.query:
            inputs["query"] = self.query.model_validate(request.params, context=context)
        elif request.query_string:
            raise Problem("invalid_request", "This call takes no query parameters.")
        if self.headers:
            inputs["headers"] = self.headers.model_validate(request.headers_lower)
        elif self.method != "GET" and "HTTP_IF_MATCH" in request.env:
            raise Problem("invalid_request", "This call takes no If-Match.")
        is_due = request.content_length or (self.body and self.needs_body)
        sent = _read(request, self.long_list) if is_due else {}
        if self.body:
            inputs["body"] = self.body.model_validate(sent, context=context)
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
