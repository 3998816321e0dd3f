"""YAML as the records that JSON gives. Every scalar stays text, and no tag is ever acted on."""

from typing import Any

import yaml

from topology.formats.json_tree import Record
from topology.formats.source import MAX_DEPTH, Source

MAX_CHARACTERS = 2**22
"""PyYAML reads about 200,000 a second."""
_MOST_FROM_ALIASES = 200_000


class Text(str):
    """A scalar, and its line."""

    line: int


def parse_yaml(source: Source) -> Record:
    if len(source.text) > MAX_CHARACTERS:
        raise source.error(None, f"larger than {MAX_CHARACTERS // 2**20} MiB, the limit for YAML")
    try:
        root = yaml.compose(source.text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        cause = f"not valid YAML: {problem or 'it holds a character that is not allowed'!a}"
        raise source.error(mark and mark.line + 1, cause) from None
    except RecursionError:
        raise source.error(None, f"nested more than {MAX_DEPTH} levels deep") from None
    left = len(source.text) + _MOST_FROM_ALIASES

    def plain(node: yaml.Node, depth: int) -> Any:
        nonlocal left
        source.check_depth(line := node.start_mark.line + 1, depth)
        if (left := left - 1) < 0:
            raise source.error(line, f"aliases stand for more than {_MOST_FROM_ALIASES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            text = Text(node.value)
            text.line = line
            return None if node.tag.endswith(":null") else text
        record, merged = Record(), list[Any]()
        record.line = line
        for key, value in ((plain(k, depth + 1), plain(v, depth + 1)) for k, v in node.value):
            if not isinstance(key, Text) or key in record:
                raise source.error(
                    getattr(key, "line", line), "a key is no name, or is given twice"
                )
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            else:
                record[key] = value
        for other in merged:
            for key in other if isinstance(other, Record) else ():
                record.setdefault(key, other[key])
        return record

    if not isinstance(top := root and plain(root, 1), Record):
        raise source.error(1, "expected keys such as nodes and links")
    return top
