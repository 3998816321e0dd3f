import random

from controller.engine.held_back import deadlocked


def by_definition(wanting, leaving):
    """It compares every pair of slots."""
    waits_for = {
        index: {x for x in leaving if x != index and set(links) & set(leaving[x])}
        for index, links in wanting.items()
    }
    locked = set(wanting)
    while hopeful := {
        index for index in locked if not waits_for[index] or waits_for[index] - locked
    }:
        locked -= hopeful
    return {other for index in locked for other in waits_for[index]}


def test_the_linear_search_for_deadlocks_finds_what_the_definition_does():
    rng, sizes = random.Random(1), set()
    for _ in range(3000):
        indexes, links = range(rng.randint(1, 7)), range(rng.randint(2, 8))
        leaving = {index: rng.sample(links, rng.randint(0, 2)) for index in indexes}
        wanting = {x: rng.sample(links, rng.randint(1, 2)) for x in indexes if rng.random() < 0.85}
        expected = by_definition(wanting, leaving)
        assert deadlocked(wanting, leaving.keys() - wanting, leaving.__getitem__) == expected
        sizes.add(len(expected))
    assert sizes >= {0, 2, 3, 4}
