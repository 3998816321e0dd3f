"""One scenario a module. Each has ``run(experiment)``, and its docstring's first line as title.

To add one, put its name in ``NAMES``. The tests then run it.
"""

NAMES = (
    "main",
    "isolation",
    "ordinary",
    "repair",
    "constraints",
    "latency",
    "priority",
    "protection",
    "auto",
    "subnets",
    "lease",
    "moves",
    "rearrange",
    "matches",
    "measured",
    "emulate",
    "compare",
)
