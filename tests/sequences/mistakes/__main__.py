"""Judging the model test: plant mistakes in the controller, one at a time, and see it catch them.

Each is tried on the seed that caught it last time, then on the others, and on the bookings' oracle.
"""

import argparse
import json
import os
import sys

from tests.sequences.mistakes.judging import MISTAKES, REMEMBERED, judge, remembered


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.sequences.mistakes", epilog=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="of the mistakes; by default all")
    parser.add_argument("--seeds", type=int, default=600, help="how many to try at most")
    parser.add_argument("--remember", action="store_true", help=f"update {REMEMBERED.name}")
    options = parser.parse_args()
    numbers, missed = options.numbers or range(1, len(MISTAKES) + 1), 0
    for number in numbers:
        trial, reason = judge(mistake := MISTAKES[number - 1], options.seeds)
        missed += not trial
        verdict = f"caught by {trial} ({reason[:70]!r})" if trial else "MISSED"
        print(f"{number:2} {mistake.what}: {verdict}", flush=True)
        if trial and options.remember:
            known = remembered() | {mistake.what: trial}
            kept = {x.what: known[x.what] for x in MISTAKES if x.what in known}
            REMEMBERED.write_text(json.dumps(kept, indent=2) + "\n")
    print(f"{len(numbers) - missed} of {len(numbers)} caught")
    return bool(missed)


if os.environ.get("PYTHONHASHSEED") != "0":  # a seed needs sets of strings in a fixed order
    os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})
sys.exit(main())
