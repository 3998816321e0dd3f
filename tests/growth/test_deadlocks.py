import random

from controller.engine.held_back import deadlocked


def by_definition(wanting, leaving):
    """It compares every pair of slots."""
    waits_for = {
        slot: {x for x in leaving if x != slot and set(links) & set(leaving[x])}
        for slot, links in wanting.items()
    }
    locked = set(wanting)
    while hopeful := {slot for slot in locked if not waits_for[slot] or waits_for[slot] - locked}:
        locked -= hopeful
    return {other for slot in locked for other in waits_for[slot]}


def test_the_linear_search_for_deadlocks_finds_what_the_definition_does():
    rng, sizes = random.Random(1), set()
    for _ in range(3000):
        slots, links = range(rng.randint(1, 7)), range(rng.randint(2, 8))
        leaving = {slot: rng.sample(links, rng.randint(0, 2)) for slot in slots}
        wanting = {x: rng.sample(links, rng.randint(1, 2)) for x in slots if rng.random() < 0.85}
        expected = by_definition(wanting, leaving)
        assert deadlocked(wanting, leaving.keys() - wanting, leaving.__getitem__) == expected
        sizes.add(len(expected))
    assert sizes >= {0, 2, 3, 4}
