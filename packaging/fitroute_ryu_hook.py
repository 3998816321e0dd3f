"""Let the stock ``ryu-manager`` start, quietly, on a current eventlet.

Ryu 4.34 imports ``eventlet.wsgi.ALREADY_HANDLED``, which eventlet has dropped, before it loads
any application. A ``.pth`` file therefore imports this module when Python starts. It does
nothing until something imports Ryu or os-ken.
"""

import sys
from types import TracebackType

_usual_excepthook = sys.excepthook


def _without_quoting_settings(
    kind: type[BaseException], error: BaseException, traceback: TracebackType | None
) -> None:
    """``ryu-manager`` reads the settings before it loads any application, and its traceback for a
    malformed line would show that line, password and all."""
    from oslo_config import cfg

    if isinstance(error, cfg.ConfigFileParseError | cfg.ConfigFilesNotFoundError):
        from controller.settings_file import explain

        print(f"ryu-manager cannot start. {explain(error)}", file=sys.stderr)
    else:
        _usual_excepthook(kind, error, traceback)


class _Finder:
    """Prepares for an import, then leaves the import itself to the usual finders."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in ("ryu.lib.hub", "os_ken.lib.hub"):
            import logging
            import warnings

            # These come from how Ryu starts eventlet, and nobody who runs it can act on them.
            warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
            warnings.filterwarnings("ignore", module=r"dns\.dnssecalgs")
            if logging.lastResort:
                logging.lastResort.addFilter(lambda line: "not greened" not in str(line.msg))
        elif name == "ryu.app.wsgi":
            from eventlet import wsgi

            vars(wsgi).setdefault("ALREADY_HANDLED", object())
            sys.excepthook = _without_quoting_settings


sys.meta_path.insert(0, _Finder())
