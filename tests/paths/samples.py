"""Seeded networks of every awkward kind. Costs are quarters, so that their sums are exact."""

import random

from topology import Edge, Network

KINDS = ["directed", "undirected", "disconnected", "parallel", "tied", "real", "huge", "dense"]
METHODS = ["auto", "bitset", "maxmin", "algorithm2", "algorithm3", "dijkstra"]


def options(method):
    return {"method": method, "cost": method == "dijkstra"}


def capacity(kind, rng):
    match kind:
        case "tied":
            return rng.choice([1, 2])
        case "real":
            return rng.lognormvariate(0, 20)
        case "huge":
            return 2**64 + rng.randrange(6)
    return rng.randint(1, 9)


def edge(kind, nodes, rng):
    return Edge(rng.choice(nodes), rng.choice(nodes), capacity(kind, rng), rng.randint(1, 12) / 4)


def network(kind, seed, n=None):
    rng = random.Random(f"{kind} {seed}")
    n = n or rng.randint(2, 24)
    nodes = [rng.choice([i, f"s{i}", (i, i), 2**63 + i]) for i in range(n)]
    m = {"disconnected": n, "undirected": 3 * n // 2, "dense": n * n}.get(kind, 3 * n)
    edges = [edge(kind, nodes, rng) for _ in range(m)]
    if kind == "parallel":
        edges += [Edge(e.src, e.dst, capacity(kind, rng), rng.randint(1, 3)) for e in edges * 2]
    return (Network.undirected if kind == "undirected" else Network)(edges, nodes)


def changed(net, kind, rng):
    """Return ``net`` with an edge or a cable removed, added or resized, sometimes reordered."""
    edges, nodes = list(net.edges), list(net.nodes)
    for _ in range(rng.choice([1, 1, 2])):
        action = rng.choice(["remove", "cut", "add", "resize"]) if edges else "add"
        if action == "add":
            edges.insert(rng.randint(0, len(edges)), edge(kind, nodes, rng))
            continue
        old = edges.pop(rng.randrange(len(edges)))
        if action == "cut":
            edges = [e for e in edges if e != Edge(old.dst, old.src, old.capacity, old.cost)]
        elif action == "resize":
            new = rng.choice([old.capacity, capacity(kind, rng), rng.uniform(0.1, 12)])
            edges.append(Edge(old.src, old.dst, new, rng.randint(1, 12) / 4))
    if rng.random() < 0.3:
        rng.shuffle(edges)
        rng.shuffle(nodes)
    return Network(edges, nodes)


def chain(n, capacity=5):
    return [Edge(i, i + 1, capacity, 1) for i in range(n - 1)]
