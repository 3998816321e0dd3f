"""Small made-up networks, and demands for one of them, that ship with the package."""

from pathlib import Path

__all__ = ["EXAMPLES"]

EXAMPLES = {
    name: Path(__file__).with_name(name)
    for name in ("ladder.csv", "campus.gml", "coast.json", "coast-demands.csv")
}
"""The path of each example, by file name."""
