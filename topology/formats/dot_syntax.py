"""The DOT language, parsed into nodes and edges with their attributes.

pydot takes milliseconds for each edge, twice as long for each level of nesting, and gives no lines.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from topology.formats.source import FormatError, Source

Attributes: TypeAlias = dict[str, str]

MAX_IMPLIED_EDGES = 10**6
"""``{a b} -- {c d}`` is four edges, so a small file could ask for any number."""

COMMENT = r"//[^\n]*+|\#[^\n]*+|/\*(?s:.*?)\*/"
_TOKEN = re.compile(
    rf"""(?:\s++|{COMMENT})*+
    (?: (?P<mark>--|->|[{{}}\[\];,=:+])
      | "(?P<quoted>(?:[^"\\]++|\\(?s:.))*+)"
      | (?P<word>-?[0-9.]++[eE][+-][0-9]++|-?[\w.\x80-\U0010ffff]++)
      | (?P<other>.|\Z) )""",
    re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")


class _Token(NamedTuple):
    kind: str
    """``id``, ``end``, or the mark or keyword itself."""
    text: str
    line: int


class Statement(NamedTuple):
    line: int
    attributes: Attributes


@dataclass
class Graph:
    is_directed: bool = False
    is_strict: bool = False
    attributes: Attributes = field(default_factory=dict)
    nodes: dict[str, Statement] = field(default_factory=dict)
    edges: list[tuple[str, str, Statement]] = field(default_factory=list)


@dataclass
class _Scope:
    """A graph or a subgraph: its nodes, and the defaults that it has set itself."""

    members: dict[str, None] = field(default_factory=dict)
    defaults: dict[str, Attributes] = field(default_factory=lambda: {"node": {}, "edge": {}})


def parse(source: Source) -> Graph:
    return _Parser(source).parse()


def _tokens(source: Source) -> Iterator[_Token]:
    text, line, counted, position = source.text, 1, 0, 0
    while found := _TOKEN.match(text, position):
        kind = found.lastgroup or "other"
        line += text.count("\n", counted, found.start(kind))
        word, counted, position = found[kind], found.start(kind), found.end()
        if kind == "mark" or (kind == "word" and word.lower() in _KEYWORDS):
            yield _Token(word.lower(), word, line)
        elif kind != "other":
            yield _Token("id", word.replace("\\\n", "").replace('\\"', '"'), line)
        elif word == "<":
            position = _end_of_html(source, line, counted)
            plain = re.sub("<[^<>]*>", " ", text[counted + 1 : position - 1])
            yield _Token("id", html.unescape(re.sub(r"&#\d{9,}", "", plain)), line)
        elif word:
            opened = {'"': 'a quote (")', "/": "a comment"}.get(word)
            is_open = opened and text.startswith(('"', "/*"), counted)
            cause = f"{opened} is opened and not closed" if is_open else None
            raise source.error(line, cause or f'{word!r} must be inside "quotes" in DOT')
        else:
            yield _Token("end", "the end of the file", line)


def _end_of_html(source: Source, line: int, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(source.text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise source.error(line, "a < is opened and not closed")


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._tokens = _tokens(source)
        self._next = next(self._tokens)
        self._graph = Graph()
        self._subgraphs: dict[str, _Scope] = {}
        self._places: dict[object, int] = {}
        self._implied = 0

    def parse(self) -> Graph:
        self._graph.is_strict = self._skip("strict")
        self._graph.is_directed = self._take("graph", "digraph").kind == "digraph"
        if self._next.kind == "id":
            self._id()
        self._block({"graph": self._graph.attributes, "node": {}, "edge": {}}, _Scope(), depth=1)
        self._skip(";")
        if self._next.kind != "end":
            raise self._unexpected("one graph and nothing after it")
        return self._graph

    def _block(self, defaults: dict[str, Attributes], scope: _Scope, depth: int) -> None:
        """Read ``{ ... }``. A subgraph that is opened again still has its own defaults."""
        defaults = defaults | {kind: defaults[kind] | own for kind, own in scope.defaults.items()}
        self._source.check_depth(self._take("{").line, depth)
        while not self._skip("}"):
            if self._next.kind in defaults:
                kind = self._take(*defaults).kind
                self._set(defaults, kind, given := self._attributes())
                scope.defaults.get(kind, {}).update(given)
            elif not (self._skip(";") or self._skip(",")):
                self._statement(defaults, scope.members, depth)

    def _set(self, defaults: dict[str, Attributes], kind: str, given: Attributes) -> None:
        """Nodes and edges keep the defaults that they were made with, so those never change."""
        if kind == "graph":
            defaults[kind].update(given)
        else:
            defaults[kind] = defaults[kind] | given

    def _statement(
        self, defaults: dict[str, Attributes], members: dict[str, None], depth: int
    ) -> None:
        line = self._next.line
        name = self._id() if self._next.kind == "id" else None
        if name is not None and self._skip("="):
            self._set(defaults, "graph", {name: self._id()})
            return
        groups = [self._group(name, defaults, depth)]
        arrow, other = ("->", "--") if self._graph.is_directed else ("--", "->")
        while self._skip(arrow):
            groups.append(self._group(None, defaults, depth))
        if self._next.kind == other:
            kind = "digraph" if self._graph.is_directed else "graph"
            raise self._unexpected(f"{arrow}, as this is a {kind}")
        given = self._attributes()
        if depth > 1:
            for group in groups:
                members.update(group)
        if name is not None and len(groups) == 1 and given:
            for node in groups[0]:
                first, known = self._graph.nodes[node]
                self._graph.nodes[node] = Statement(first, known | given)
        for sources, targets in pairwise(groups):
            self._imply(line, len(sources) * len(targets) - 1)
            edge = Statement(line, defaults["edge"] | given)
            for src, dst in product(sources, targets):
                self._add_edge(src, dst, edge, given)

    def _add_edge(self, src: str, dst: str, edge: Statement, given: Attributes) -> None:
        """In a strict graph, or with the same ``key``, an edge that is named again is the same
        edge. It gets the attributes that are ``given``, but the defaults only when it is made."""
        graph = self._graph
        if graph.is_strict or "key" in given:
            ends = (src, dst) if graph.is_directed else frozenset((src, dst))
            identity = ends, None if graph.is_strict else given["key"]
            if (place := self._places.setdefault(identity, len(graph.edges))) < len(graph.edges):
                src, dst, (line, attributes) = graph.edges[place]
                graph.edges[place] = src, dst, Statement(line, attributes | given)
                return
        graph.edges.append((src, dst, edge))

    def _imply(self, line: int, edges: int) -> None:
        self._implied += max(edges, 0)
        if self._implied > MAX_IMPLIED_EDGES:
            cause = f"its groups of nodes make more than {MAX_IMPLIED_EDGES:,} edges"
            raise self._source.error(line, f"{cause}, which is the limit")

    def _group(
        self, name: str | None, defaults: dict[str, Attributes], depth: int
    ) -> dict[str, None]:
        """Read one end of an edge: a subgraph, or nodes with commas between them."""
        if name is None and self._next.kind in ("subgraph", "{"):
            scope = _Scope()
            if self._skip("subgraph") and self._next.kind == "id":
                scope = self._subgraphs.setdefault(self._id(), scope)
            if self._next.kind == "{":
                self._block(defaults | {"graph": {}}, scope, depth + 1)
            return scope.members
        members: dict[str, None] = {}
        while True:
            line = self._next.line
            name = self._id() if name is None else name
            self._graph.nodes.setdefault(name, Statement(line, defaults["node"]))
            members[name], name = None, None
            while self._skip(":"):  # a port, or a point of the compass
                self._id()
            if not self._skip(","):
                return members

    def _attributes(self) -> Attributes:
        found = {}
        while self._skip("["):
            while not self._skip("]"):
                if not (self._skip(",") or self._skip(";")):
                    name = self._id()
                    self._take("=")
                    found[name] = self._id()
        return found

    def _id(self) -> str:
        parts = [self._take("id").text]
        while self._skip("+"):
            parts.append(self._take("id").text)
        return "".join(parts)

    def _take(self, *kinds: str) -> _Token:
        if self._next.kind not in kinds:
            raise self._unexpected(" or ".join("a name" if x == "id" else repr(x) for x in kinds))
        token, self._next = self._next, next(self._tokens)
        return token

    def _skip(self, kind: str) -> bool:
        return self._next.kind == kind and bool(self._take(kind))

    def _unexpected(self, wanted: str) -> FormatError:
        found = self._next.text if self._next.kind == "end" else repr(self._next.text[:40])
        return self._source.error(self._next.line, f"expected {wanted}, found {found}")
