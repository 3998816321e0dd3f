"""The public surface as a list of names, and whether today's surface still offers an earlier one.

Each entry is ``KIND NAME``, with details that a later release must keep: a field's types, a
route's answers, a function's parameters.

An event type counts as present while docs/reference/api.md lists it and the source spells it. A
member of the lab counts while docs/guides/mininet.md names it. Additions need no change to the
lists, since the next release's picks them up. But a new module with an ``__all__``, or a new class
that the lab hands out, goes into ``MODULES`` or ``LAB_CLASSES``.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from enum import EnumType
from inspect import Parameter
from pathlib import Path

import typer.main
from prometheus_client.parser import text_string_to_metric_families

import controller
import mininet_scenarios.lab
from controller.api import application, openapi
from controller.cli import failures
from controller.cli.app import app
from controller.model import problems
from controller.settings import Settings
from mininet_scenarios import wait_until

ROOT = Path(controller.__file__).parents[1]
MODULES = [
    *("topology", "mininet_scenarios", "fitroute_mininet"),
    *("controller.app", "controller.cli", "controller.store", "controller.store.backup"),
]
LAB_CLASSES = [
    *("Lab", "Controller", "Reply", "Host", "Port"),
    *("Iperf", "Throughput", "Stream", "Delivery", "Traffic", "Capture"),
]
NOT_CALLED = ("topology.Table", "topology.SourceTable", "controller.store.Store")  # handed out
SERVED = ("metric ", "page ")  # the kinds that only a running controller shows


def in_the_code():
    return dict([*_rest(), *_problems(), *_events(), *_command_line(), *_settings(), *_python()])


def served_by(running):
    """The controller's network needs a link, since labels show only on a sample."""
    running.request_flow("s1", "s2", "1000G").expect(409)
    wait_until(lambda: "fitroute_link_load_bps{" in running.get("/metrics"), "a link's load", 30)
    surface = {}
    for family in text_string_to_metric_families(running.get("/metrics")):
        if family.name.startswith("fitroute_") and not family.name.endswith("_created"):
            labels = {label for sample in family.samples for label in sample.labels}
            surface[f"metric {family.name}"] = _words([family.type, *labels])
    pages = (x for x in ("/", "/openapi.json") if running.call("GET", x).status == 200)
    return surface | {f"page {page}": "" for page in pages}


def as_text(surface):
    lines = (f"{name}: {details}" if details else name for name, details in surface.items())
    return "\n".join(sorted(lines)) + "\n"


def from_text(text):
    return dict(line.partition(": ")[::2] for line in text.splitlines())


def breaches(released, today):
    """One sentence for each entry that today's surface no longer honours."""
    found = []
    for name, was in released.items():
        if name not in today:
            found.append(f"{name} is gone")
        elif not _honours(name.split()[0], was, today[name]):
            found.append(f"{name} was `{was}` and is now `{today[name]}`")
    return found


def _honours(kind, was, now):
    if kind == "function":
        return _takes_every_call(_signature(now), _signature(was))
    if kind == "required":
        return set(now.split()) <= set(was.split())
    return set(now.split()) >= set(was.split())


def _words(words):
    return " ".join(sorted(set(words)))


def _default(value):
    return "default=" + json.dumps(value, separators=(",", ":"))


# REST


def _rest():
    description = openapi.describe(application.CALLS)
    for path, methods in description["paths"].items():
        for method, operation in methods.items():
            route, parameters = f"{method.upper()} {path}", operation["parameters"]
            parts = {"body": operation.get("requestBody", {})} | operation["responses"]
            yield f"route {route}", _words(x for each in parts.items() for x in _contents(*each))
            yield f"required {route}", _words(x["name"] for x in parameters if x["required"])
            for each in parameters:
                name = f"parameter {route} {each['in']} {each['name']}"
                yield name, _words(_types(each["schema"]))
    for title, schema in description["components"]["schemas"].items():
        required = schema.get("required", ())
        is_request = schema.get("additionalProperties") is False
        if is_request:
            yield f"required {title}", _words(required)
        for name, field in schema.get("properties", {}).items():
            always = ["always"] if name in required and not is_request else []
            yield f"field {title}.{name}", _words([*_types(field), *always])


def _contents(role, part):
    if not part.get("content"):
        return [role] if part else []
    return [
        f"{role}={'|'.join(_types(content.get('schema', {}))) or media_type}"
        for media_type, content in part["content"].items()
    ]


def _types(schema):
    """The types, the choices and the default that a JSON schema names."""
    if "$ref" in schema:
        yield schema["$ref"].rpartition("/")[2]
    if "type" in schema:
        yield schema["type"]
    if schema.get("default") is not None:
        yield _default(schema["default"])
    yield from map(json.dumps, [schema["const"]] if "const" in schema else schema.get("enum", ()))
    if "items" in schema:
        yield from (f"[{each}]" for each in _types(schema["items"]))
    for choice in schema.get("anyOf", ()):
        yield from _types(choice)


def _problems():
    for code, status in problems.STATUS.items():
        yield f"problem {code}", f"exit={failures.status_of(code):d} status={status}"


def _events():
    """The types in the manual's table, as far as the code spells them: whole, or as a family
    (``f"link.{what}"``) whose kind stands in the same file or among the model's values."""
    files = {path: path.read_text() for path in (ROOT / "controller").rglob("*.py")}
    model = "".join(text for path, text in files.items() if path.parent.name == "model")
    manual = (ROOT / "docs/reference/api.md").read_text()
    section = manual.partition("\n## Events")[2].partition("\n## ")[0]
    for families, kinds in re.findall(r"^\| (`\w+\.`.*?) \| (.*) \|$", section, re.MULTILINE):
        for family, group in zip(re.findall(r"`(\w+)\.`", families), kinds.split(";"), strict=True):
            for kind in re.findall(r"`(\w+)`", group):
                if any(
                    f'"{family}.{kind}"' in text
                    or (f'f"{family}.{{' in text and f'"{kind}"' in text + model)
                    for text in files.values()
                ):
                    yield f"event {family}.{kind}", ""
    if '"missed"' in files[ROOT / "controller/api/events.py"]:
        yield "event missed", ""


# The command line and the settings


def _command_line():
    yield from _command("fitroute", typer.main.get_command(app))
    for status in failures.Status:
        yield f"exit {status:d}", ""


def _command(name, command):
    yield f"command {name}", ""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    required = []
    for each in command.params:
        if each in arguments:
            kind, spellings = "argument", [str(arguments.index(each) + 1)]
            details = [each.metavar.strip("[]")]
        else:
            kind, spellings = "option", [*each.opts, *each.secondary_opts]
            details = ["flag" if each.is_flag else "value"]
        if isinstance(choices := each.type_descriptor.annotation, EnumType):
            details += [f'"{choice}"' for choice in choices]
        details += ["repeats"] if each.multiple or each.nargs < 0 else []
        details += [_default(each.default)] if each.default else []
        required += spellings[:1] if each.required else []
        yield from ((f"{kind} {name} {spelling}", _words(details)) for spelling in spellings)
    yield f"required {name}", _words(required)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", subcommand)


def _settings():
    for setting in dataclasses.fields(Settings):
        yield f"setting {setting.name}", _default(setting.default)


# Python


def _python():
    manual = (ROOT / "docs/guides/mininet.md").read_text()
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    documented = set(re.findall(r"\w+", code))
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield _entry(path, value)
            if inspect.isclass(value) and module.__name__ == "topology":
                yield from _members(path, value)
    yield "name controller.cli.app.app", type(app).__name__
    yield _entry("controller.cli.app.run", importlib.import_module("controller.cli.app").run)
    # The lab hands out objects whose classes it does not export, so their modules may change.
    for each in pkgutil.iter_modules(mininet_scenarios.lab.__path__, "mininet_scenarios.lab."):
        for name, value in vars(importlib.import_module(each.name)).items():
            if name in LAB_CLASSES and value.__module__ == each.name:
                members = _members(f"lab.{name}", value)
                yield from (x for x in members if x[0].rpartition(".")[2] in documented)


def _entry(path, value):
    is_ours = str(getattr(value, "__module__", "")).startswith(tuple(MODULES))
    if not (is_ours and callable(value)) or path in NOT_CALLED:
        return f"name {path}", ""
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception that adds nothing to a built-in one
        return f"name {path}", ""
    bare = [
        x.replace(annotation=x.empty, default=_literal(x.default))
        for x in parameters
        if x.name != "self"
    ]
    return f"function {path}", str(inspect.Signature(bare)).replace("Ellipsis", "...")


def _literal(default):
    """A default is kept if it is a plain value. Of any other it is only noted that there is one."""
    is_plain = type(default) in (bool, int, float, str, type(None)) and default != float("inf")
    return default if is_plain or default is Parameter.empty else ...


def _members(path, cls):
    names = set()
    for each in cls.__mro__:
        if each.__module__.startswith(("topology", "mininet_scenarios")):
            assigned = re.findall(r"self\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(each))
            names |= {*vars(each), *inspect.get_annotations(each), *assigned}
    for name in names:
        if not name.startswith("_") or name in ("__enter__", "__getitem__", "__iter__", "__len__"):
            value = getattr(cls, name, None)
            yield _entry(f"{path}.{name}", value if inspect.isroutine(value) else None)


def _signature(text):
    function = ast.parse(f"def function{text}: pass").body[0].args
    positional = [(x, Parameter.POSITIONAL_ONLY) for x in function.posonlyargs]
    positional += [(x, Parameter.POSITIONAL_OR_KEYWORD) for x in function.args]
    defaults = [None] * (len(positional) - len(function.defaults)) + function.defaults
    found = [(*each, default) for each, default in zip(positional, defaults, strict=True)]
    found.append((function.vararg, Parameter.VAR_POSITIONAL, None))
    keywords = zip(function.kwonlyargs, function.kw_defaults, strict=True)
    found += [(x, Parameter.KEYWORD_ONLY, default) for x, default in keywords]
    found.append((function.kwarg, Parameter.VAR_KEYWORD, None))
    return [
        Parameter(x.arg, kind, default=ast.unparse(default) if default else Parameter.empty)
        for x, kind, default in found
        if x
    ]


def _takes_every_call(now, was):
    """Whether each call that fitted the old parameters means the same to the new ones."""
    by_name, kinds = {x.name: x for x in now}, {x.kind for x in now}
    in_order = [x for x in now if x.kind <= x.POSITIONAL_OR_KEYWORD]
    kept = []
    for position, old in enumerate(was):
        if old.kind == old.VAR_POSITIONAL and len(in_order) != position:
            return False
        if old.kind in (old.VAR_POSITIONAL, old.VAR_KEYWORD):
            if old.kind not in kinds:
                return False
            continue
        at_position = in_order[position] if position < len(in_order) else None
        new = at_position if old.kind == old.POSITIONAL_ONLY else by_name.get(old.name)
        if new is None or new.kind not in (old.kind, old.POSITIONAL_OR_KEYWORD):
            return False
        if old.kind != old.KEYWORD_ONLY and new is not at_position:
            return False
        if old.default not in (old.empty, new.default):
            return False
        kept.append(new)
    added = [x for x in now if x not in kept and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    return all(x.default is not x.empty for x in added)
