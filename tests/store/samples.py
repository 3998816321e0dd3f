"""Records as the first release wrote them."""

import json
from pathlib import Path

SAMPLE = json.loads(Path(__file__).with_name("records_v1.json").read_text())
RECORDS = {key: json.dumps(value) for key, value in SAMPLE.items()}


def trunk(request=(), **fields):
    """The sample's trunk record, with these fields changed."""
    record = SAMPLE["flow/trunk"]
    return json.dumps(record | fields | {"request": record["request"] | dict(request)})


def without_history(records):
    return {key: text for key, text in records.items() if not key.startswith("history/")}


def kinds_missing(saved):
    """The parts of a ``Saved`` that are empty. ``mended`` is no kind of record."""
    parts = vars(saved) | {"host_names": saved.host_names.by_address, "mended": True}
    return [name for name, part in parts.items() if not part]
