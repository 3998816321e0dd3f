"""A neighbour for ryu-manager to load, which makes one step of the engine fail.

Once armed with the name of a source file, it waits for a step that has a link's change to act on,
and raises at that step's first call into the file. It finds the classes by name, so that it serves
the first release too, where they lie elsewhere.
"""

import sys
from pathlib import Path

ERROR = "the saboteur struck"
WITH_SABOTEUR = ["ryu-manager", "controller.app", __file__]


def arm(controller, file_name):
    (draft := controller.folder / "draft").write_text(file_name)
    draft.rename(controller.folder / "sabotage")


def _sabotage(step, order):
    def strike(frame, _event, _argument):
        if Path(frame.f_code.co_filename).name == order.read_text():
            order.unlink()
            raise RuntimeError(ERROR)

    def sabotaged(engine, *arguments, **options):
        if order.exists() and engine.reports.network.changes.links:
            sys.settrace(strike)
        try:
            return step(engine, *arguments, **options)
        finally:
            sys.settrace(None)

    return sabotaged


def _install():
    folder = Path(sys.argv[sys.argv.index("--config-file") + 1]).parent
    modules = [module for name, module in sys.modules.items() if name.startswith("controller.")]
    [engine] = {module.Engine for module in modules if "Engine" in vars(module)}
    engine.step = _sabotage(engine.step, folder / "sabotage")


if Path(sys.argv[0]).name == "ryu-manager":  # and not a test, which imports this to arm it
    _install()
