"""What many demands can have together, by exhaustive search and by a programme over links.

Neither shares any reasoning with the optimiser.
"""

import itertools
from collections import Counter

import numpy as np
from scipy.optimize import linprog

from tests.routing.oracle import host_links, worst_load


def options_of(question):
    """Each path, or each path and backup, that the request may have, with its load."""
    is_protected = question.request.protect
    pairs = question.pairs() if is_protected else [(path, ()) for path in question.paths()]
    rates = question.rate, question.request.reverse_rate or 0
    return {pair: worst_load(question.src, question.dst, *pair, *rates) for pair in pairs}


def value_of(question):
    return question.rate + (question.request.reverse_rate or 0)


def by_priority(questions, is_carried):
    """The bit/s carried at each priority, the highest first."""
    carried = dict.fromkeys(sorted({x.request.priority for x in questions}, reverse=True), 0)
    for question in itertools.compress(questions, is_carried):
        carried[question.request.priority] += value_of(question)
    return tuple(carried.values())


def best_by_priority(questions, capacity):
    """Of every subset, the best for which some choice of options fits."""
    options = [list(options_of(question).values()) for question in questions]

    def fits(numbers, free):
        if not numbers:
            return True
        fitting = (x for x in options[numbers[0]] if all(free[y] >= n for y, n in x.items()))
        return any(fits(numbers[1:], free - Counter(load)) for load in fitting)

    subsets = itertools.product([True, False], repeat=len(questions))
    for subset in sorted(subsets, key=lambda x: by_priority(questions, x), reverse=True):
        numbers = sorted(
            itertools.compress(range(len(questions)), subset), key=lambda x: len(options[x])
        )
        if fits(numbers, Counter(capacity)):
            return by_priority(questions, subset)
    raise AssertionError("the empty set always fits")


def split_bound(questions, capacity):
    """The most that unprotected demands without bounds can carry if they may be split. A variable
    is the share of a demand on a link that could take all of it, or its share that is carried."""
    links, rows = list(capacity), {link: row for row, link in enumerate(capacity)}
    between = [link for link in links if link.joins_switches]
    nodes = sorted({end.dpid for link in between for end in link})
    gains, loads, balances = [], [], []
    for number, question in enumerate(questions):
        rate, back = question.rate, question.request.reverse_rate or 0

        def add(gain, ways, src, dst, number=number, rate=rate, back=back):
            needs = Counter(dict.fromkeys(ways, rate)) + Counter({x.reverse: back for x in ways})
            if all(capacity.get(link, 0) >= need for link, need in needs.items()):
                load, balance = np.zeros(len(links)), np.zeros((len(questions), len(nodes)))
                load[[rows[link] for link in needs]] = list(needs.values())
                balance[number, nodes.index(src)] += 1
                balance[number, nodes.index(dst)] -= 1
                gains.append(gain)
                loads.append(load)
                balances.append(balance.ravel())

        src, dst = question.src, question.dst
        add(rate + back, host_links(src, dst), dst.dpid, src.dpid)
        for link in between:
            if question.obeys((link,)) and question.is_open((link,)):
                add(0, (link,), link.src.dpid, link.dst.dpid)
    if not gains:
        return 0
    equations = np.array(balances).T
    residual, zeros = list(capacity.values()), np.zeros(len(equations))
    return -linprog(-np.array(gains), np.array(loads).T, residual, equations, zeros, (0, 1)).fun
