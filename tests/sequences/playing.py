"""Playing one seed."""

import traceback
from contextlib import nullcontext

from controller.model.budget import Limits
from controller.rules import directories
from tests.rules.collisions import colliding_labels
from tests.sequences.policies import PolicySequence
from tests.sequences.projects import SharedSequence
from tests.sequences.sequence import Sequence

STEPS = 8
WITH_A_POLICY = 1_000_000
"""From this seed on, a hostile policy chooses the paths."""
WITH_PROJECTS = 2_000_000
"""From this seed on, the paths are the built-in choice again, and projects share the network."""


def _limits(seed):
    """For some, a few links, rules or switches are as much work as many in a large network."""
    limits = Limits(links_per_tick=30) if seed % 3 == 0 else Limits()
    limits = limits._replace(branches=1) if seed % 8 == 1 else limits
    return limits._replace(links_followed=3, thawed=1) if seed % 5 == 2 else limits


def play(seed):
    """What the sequence reached, and how it failed if it did."""
    # Every fourth has a large network's rules: from its first host on, or from a later one.
    directories.LARGE = {1: 0, 5: 5}.get(seed % 8, 4096)
    directories.BUCKETS = 2
    kind = PolicySequence if seed >= WITH_A_POLICY else Sequence
    sequence = (SharedSequence if seed >= WITH_PROJECTS else kind)(seed, _limits(seed))
    try:
        with colliding_labels() if seed % 7 == 3 else nullcontext():
            sequence.run(STEPS)
    except Exception:
        events = sequence.world.events.after(0)[-70:]
        history = "\n".join(f"{event.time:9.2f} {event.message}" for event in events)
        return sequence.world.seen, f"Seed {seed}:\n{history}\n{traceback.format_exc()}"
    return sequence.world.seen, None
