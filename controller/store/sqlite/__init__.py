"""The default store: one SQLite database, held by one controller."""

from controller.store.sqlite.files import files_of
from controller.store.sqlite.reading import read_file, salvage_file
from controller.store.sqlite.store import SqliteStore

__all__ = ["SqliteStore", "files_of", "read_file", "salvage_file"]
