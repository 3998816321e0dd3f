"""The OpenAPI description, generated from the models that check requests and shape answers."""

import inspect
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel, TypeAdapter

from controller.api import shapes
from controller.api.call import Call

PROBLEM_JSON = "application/problem+json"


def describe(calls: Sequence[Call]) -> dict[str, Any]:
    types = {shapes.Problem, *(x for each in calls for x in (each.answer, each.body) if x)}
    references, definitions = TypeAdapter.json_schemas(
        [(each, "validation", TypeAdapter(each)) for each in types],
        ref_template="#/components/schemas/{model}",
    )
    schemas = {each: schema for (each, _), schema in references.items()}
    paths: dict[str, dict[str, Any]] = {}
    for call in calls:
        methods = paths.setdefault(call.url.replace(":path", ""), {})
        methods[call.method.lower()] = _operation(call, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "fitroute", "version": version("fitroute")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(call: Call, schemas: dict[Any, Any]) -> dict[str, Any]:
    summary, _, description = (inspect.getdoc(call.handler) or "").partition("\n\n")
    media_type = call.media_type.partition(";")[0]
    content = {media_type: {"schema": schemas[call.answer]} if call.answer else {}}
    responses: dict[str, Any] = {
        str(status): {"description": HTTPStatus(status).phrase}
        | ({} if status == HTTPStatus.NO_CONTENT else {"content": content})
        for status in call.statuses
    }
    refusals = {400, 401, 403, 413, 415, *call.refusals}
    for status in sorted(refusals | ({307, 503} if call.url.startswith("/v1") else set())):
        responses[str(status)] = {
            "description": HTTPStatus(status).phrase,
            "content": {PROBLEM_JSON: {"schema": schemas[shapes.Problem]}},
        }
    places = {"path": call.path, "query": call.query, "header": call.headers}
    operation = {
        "summary": summary,
        "description": description,
        "parameters": [
            x for place, model in places.items() if model for x in _fields(model, place)
        ],
        "responses": responses,
    }
    if call.access:
        operation["x-access"] = call.access
    if call.body:
        body = {"application/json": {"schema": schemas[call.body]}}
        operation["requestBody"] = {"required": call.needs_body, "content": body}
    return operation


def _fields(model: type[BaseModel], place: str) -> list[dict[str, Any]]:
    schema = model.model_json_schema()
    parameters = []
    for name, field in schema["properties"].items():
        if field.get("default", ...) is None:  # a URL has no null: the parameter is left out
            del field["default"]
            field["anyOf"].remove({"type": "null"})
        required = name in schema.get("required", ())
        parameters.append({"name": name, "in": place, "required": required, "schema": field})
    return parameters
