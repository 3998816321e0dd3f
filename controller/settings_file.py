"""Reading the settings through oslo.config, and refusing what it would pass over in silence.

No message quotes a line or a value that could be a secret.
"""

import difflib
import os
import re
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from oslo_config import cfg

from controller.settings import RELOADABLE, Settings

_SECTION = "fitroute"
_NAMES = [each.name for each in fields(Settings)]
_PREFIX = f"OS_{_SECTION.upper()}__"


class SettingsError(Exception):
    """A setting that cannot be used. The message names it."""


def explain(error: Exception) -> str:
    """The parser quotes a line that it cannot read, which may hold a password."""
    if isinstance(error, UnicodeError):
        return "A settings file is not text: save it as UTF-8."
    if not isinstance(error, cfg.ConfigFileParseError):
        return str(error)
    where = re.match(r"at .*?:\d+", str(error.msg))
    place = where[0] if where else f"in {error.config_file}"
    if "\\ufeff" in str(error.msg):
        return f"The line {place} starts with a byte-order mark: save the file without one."
    return f"A line {place} is malformed: write NAME = VALUE below [fitroute]."


def read_settings(conf: Any) -> Settings:
    """Read the settings from the framework's parsed configuration and the environment."""
    _check_environment()
    _check_files(conf)
    return _read(conf)


def read_again(conf: Any, running: Settings) -> tuple[Settings, list[str]]:
    """The running settings, with those that can be reloaded as the files have them now. Also the
    names of the others that have changed."""
    fresh = cfg.ConfigOpts()
    try:
        fresh([], default_config_files=_files(conf), default_config_dirs=[])
        _check_files(conf)
    except (cfg.Error, UnicodeError) as error:
        raise SettingsError(explain(error)) from None
    wanted = _read(fresh)
    if bool(wanted.tls_cert) != bool(running.tls_cert):
        raise SettingsError("[fitroute] tls_cert: turning TLS on or off needs a restart.")
    settings = replace(running, **{name: getattr(wanted, name) for name in RELOADABLE})
    return settings, [x for x in _NAMES if getattr(wanted, x) != getattr(settings, x)]


def _read(conf: Any) -> Settings:
    conf.register_opts([cfg.StrOpt(x.name, secret=not x.repr) for x in fields(Settings)], _SECTION)
    values = {}
    for each in fields(Settings):
        try:
            if text := conf[_SECTION][each.name]:
                values[each.name] = each.metadata["read"](text.strip())
        except cfg.NoSuchOptError:
            raise SettingsError(f"[fitroute] {each.name}: write $$ for a dollar sign.") from None
        except (ValueError, cfg.Error) as error:
            raise SettingsError(f"[fitroute] {each.name}: {error}.") from None
    settings = Settings(**values)
    if settings.read_token and settings.token in ("", settings.read_token):
        raise SettingsError(
            "[fitroute] read_token: it protects nothing unless token is set, and differs from it."
        )
    if settings.tls_key and not settings.tls_cert:
        raise SettingsError("[fitroute] tls_key: it protects nothing unless tls_cert is set.")
    return settings


def _check_environment() -> None:
    for variable in os.environ:
        if variable.startswith(_PREFIX):
            _check_name(variable.removeprefix(_PREFIX).lower())
        parts = re.fullmatch(r"(OS_+)?([A-Z]+)(_+)(\w+)", variable.upper())
        if not parts or parts[4].lower() not in _NAMES or variable == _PREFIX + parts[4]:
            continue
        is_ours = difflib.get_close_matches(parts[2].lower(), [_SECTION, "default"], cutoff=0.75)
        if is_ours and (parts[1] or parts[3] == "__"):  # FITROUTE_TOKEN is the command line's
            raise SettingsError(f"{variable} would be ignored. Call it {_PREFIX}{parts[4]}.")


def _files(conf: Any) -> list[str]:
    folders = (Path(each).expanduser() for each in conf.config_dirs)
    in_folders = (str(file) for folder in folders for file in sorted(folder.glob("*.conf")))
    return [*(str(Path(each).expanduser()) for each in conf.config_file), *in_folders]


def _lines(conf: Any) -> Iterator[tuple[str, str, str]]:
    """Section, name and value."""
    for file in _files(conf):
        sections: dict[str, dict[str, list[str]]] = {}
        try:
            cfg.ConfigParser(file, sections).parse()
        except cfg.ParseError as error:
            raise cfg.ConfigFileParseError(file, str(error)) from None
        for title, section in sections.items():
            yield from ((title, name, x) for name, values in section.items() for x in values)


def _check_files(conf: Any) -> None:
    """A mistyped or misplaced ``token`` or ``store`` must not go unnoticed."""
    lines = list(_lines(conf))
    ours = {name for title, name, _ in lines if title.lower() == _SECTION}
    for title, name, value in lines:
        indented = re.findall(r"\n\s*(\w+)\s*=", value)
        if hidden := [x for x in indented if x.lower() in _NAMES or title.lower() == _SECTION]:
            what = hidden[0] if hidden[0].lower() in _NAMES else "A line"
            raise SettingsError(f"{what} is indented, so it would be read as part of {name}.")
        if title.lower() == _SECTION:
            _check_name(name)
        elif name.lower() in _NAMES and name not in ours and not _is_declared(conf, title, name):
            raise SettingsError(
                f"{name} would be ignored under [{title}]. Put it under [fitroute]; or if it is "
                f"another application's, write `{name} =` there as well."
            )


def _is_declared(conf: Any, title: str, name: str) -> bool:
    """Whether the framework or another application has this option."""
    if title == "DEFAULT":
        return name in conf
    return title.lower() in conf and name in conf[title.lower()]


def _check_name(name: str) -> None:
    if name in _NAMES:
        return
    first, *rest = name.split() or [""]
    if rest and first in _NAMES:  # The rest may be part of a password.
        raise SettingsError(f"[fitroute] {first}: write NAME = VALUE.")
    close = difflib.get_close_matches(name.lower(), _NAMES, n=1)
    advice = f"Did you mean {close[0]}?" if close else f"There are {', '.join(_NAMES)}."
    if re.fullmatch(r"[A-Za-z_-]{1,24}", name) and (close or name.islower()):
        raise SettingsError(f"[fitroute] has no setting {name}. {advice}")
    raise SettingsError(f"[fitroute] has a line that does not start with a setting. {advice}")
