"""Where compiled kernels are kept between runs, and when they are out of date.

numba's own cache falls short in two ways. It watches only a kernel's own file, although helpers,
intrinsics and constants from other files are compiled into the kernel. And it does not read a
folder that it cannot write, so a read-only install loses what was compiled at set-up.
"""

# numba's cache is not annotated.
# mypy: allow-untyped-calls, allow-subclassing-any, disable-error-code="import-untyped"

import ast
import hashlib
import inspect
import os
import pickle
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.misc.appdirs import AppDirs

_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


class _Locator(caching.InTreeCacheLocator):
    """It only names a kernel's files, so it needs no writable folder."""

    def ensure_cache_path(self) -> None:
        pass


class _Serialiser(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class KernelCache(caching.FunctionCache):
    """One kernel's machine code. It is read from any of ``_folders``, and written to the last."""

    _impl_class: Any = _Serialiser

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source = Path(inspect.getfile(function)).absolute()
        # Hashed at import: by the first call, an upgrade may have replaced the files.
        self._stamp = _digest(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = self._index_key(sig, target_context.codegen())
        for folder in _folders(self._source.parent):
            with suppress(*_UNUSABLE):
                if (saved := self._files(folder).load(key)) is not None:
                    return self._impl.rebuild(target_context, saved)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        files = self._files(_folders(self._source.parent)[-1])
        key, saved = self._index_key(sig, data.codegen), self._impl.reduce(data)
        try:
            try:
                files.save(key, saved)
            except (EOFError, pickle.UnpicklingError):  # a crash left the index damaged
                files.flush()
                files.save(key, saved)
        except OSError as error:
            _warn_once(error.strerror)

    def _files(self, folder: Path) -> Any:
        return caching.IndexDataCacheFile(str(folder), self._impl.filename_base, self._stamp)


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"compiled kernels cannot be saved ({cause}), so every start compiles them again: "
        "set NUMBA_CACHE_DIR to a writable folder",
        stacklevel=1,
    )


@cache
def _folders(sources: Path) -> list[Path]:
    """Return the folders for the kernels in ``sources``, as far as the first writable one."""
    folders = []
    for folder in _candidates(sources):
        folders.append(folder)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            break
    return folders


def _candidates(sources: Path) -> Iterator[Path]:
    """Yield numba's own three folders, and then one for a user who has no home."""
    name = _Locator.get_suitable_cache_subpath(str(sources / "__init__.py"))
    if chosen := vars(config)["CACHE_DIR"]:
        yield Path(chosen, name)
    yield sources / "__pycache__"
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, name)
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"fitroute-kernels-{os.geteuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # Cached code is run, so nobody else may have made this folder, or be able to write in it.
        found = private.lstat()
        is_ours = found.st_uid == os.geteuid() and not found.st_mode & 0o077
        if is_ours and stat.S_ISDIR(found.st_mode):
            yield private / name


@cache
def _digest(module: str) -> bytes:
    """Hash a module and all that it imports, directly or not, from its package and from ours."""
    packages = {module.partition(".")[0], __name__.partition(".")[0]}
    digests, pending = dict[str, bytes](), [module]
    while pending:
        name = pending.pop()
        if name not in digests and name.partition(".")[0] in packages:
            digests[name], imported = _read(name)
            pending += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).digest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Return the hash of a module's source, and the names of the modules that it imports."""
    if (path := _path(module)) is None:
        return b"", []
    source, imported = path.read_bytes(), list[str]()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for statement in _statements(ast.parse(source)):
        if isinstance(statement, ast.Import):
            imported += (each.name for each in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            parent = resolve_name("." * statement.level + (statement.module or ""), package)
            names = (f"{parent}.{each.name}" for each in statement.names)
            imported += (name if _path(name) else parent for name in names)
    return hashlib.sha256(source).digest(), imported


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like ``ast.walk``, but several times quicker, as it does not enter expressions."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.stmt | ast.ExceptHandler | ast.match_case):
            yield child
            yield from _statements(child)


def _path(module: str) -> Path | None:
    """Find a module's source without importing it."""
    top, *rest = module.split(".")
    if (file := getattr(sys.modules.get(top), "__file__", None)) is None:
        return None
    if not rest:
        return Path(file)
    stem = Path(file).parent.joinpath(*rest)
    return next(filter(Path.is_file, (stem / "__init__.py", stem.with_suffix(".py"))), None)
