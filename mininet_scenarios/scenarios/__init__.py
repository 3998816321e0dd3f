"""One scenario a module. Each has ``run(experiment)``, and its docstring's first line as title."""

NAMES = ("main", "emulate")
