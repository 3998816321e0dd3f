"""Playing one seed."""

import traceback

from controller.rules import directories, flooding, trees
from tests.sequences.sequence import Sequence

STEPS = 8


def play(seed):
    """What the sequence reached, and how it failed if it did."""
    # Every third runs as a large network would, where only one tree is improved at each tick.
    trees.WORK_PER_TICK = flooding.LINKS_PER_TICK = 30 if seed % 3 == 0 else 4000
    # Every fourth has a large network's rules: from its first host on, or from a later one.
    directories.LARGE = {1: 0, 5: 5}.get(seed % 8, 4096)
    directories.BUCKETS = 2
    trees.BRANCHES_PER_STEP = 1 if seed % 8 == 1 else 500
    # For every fifth, a few links or switches at once count as many.
    trees.LINKS_FOLLOWED = 3 if seed % 5 == 2 else 128
    flooding.THAWED_AT_ONCE = 1 if seed % 5 == 2 else 24
    sequence = Sequence(seed)
    try:
        sequence.run(STEPS)
    except Exception:
        events = sequence.world.events.after(0)[-70:]
        history = "\n".join(f"{event.time:9.2f} {event.message}" for event in events)
        return sequence.world.seen, f"Seed {seed}:\n{history}\n{traceback.format_exc()}"
    return sequence.world.seen, None
