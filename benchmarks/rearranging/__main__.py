"""``python -m benchmarks.rearranging`` prints the figures of docs/explanation/performance.md for
fat trees; given a network and its demands, those for that network."""

import argparse
import math
import random
from collections import Counter
from dataclasses import replace

import topology
from benchmarks.rearranging import fat_trees
from controller.planning.joint import place_jointly
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Planner
from controller.planning.report import Reporter


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rearranging")
    parser.add_argument("files", nargs="*", metavar="NETWORK DEMANDS")
    parser.add_argument("--seeds", type=int, default=100, help="for the fat trees")
    parser.add_argument("--load", type=float, default=1, help="multiplies the files' rates")
    options = parser.parse_args()
    if len(options.files) not in (0, 2):
        parser.error("give a network and its demands, or neither")
    if options.files:
        _on_files(*options.files, load=options.load)
    else:
        _on_fat_trees(options.seeds)


def _on_fat_trees(seeds: int) -> None:
    for k in (4, 8):
        print(f"Permutations, k={k}:", dict(fat_trees.whole_permutations(k, seeds)), flush=True)
    network, homes = fat_trees.fat_tree(4)
    for draw in (fat_trees.permutation, fat_trees.mixture):
        tally = Counter[str]()
        for seed in range(seeds):
            demands = draw(homes, random.Random(seed))
            tally.update(fat_trees.admissions(network, demands))
            plain = Planner(network, demands).place()
            tally["without rearrange"] += sum(bool(each.placement) for each in plain.results)
        print(f"Requests, k=4, {draw.__name__}:", dict(tally), flush=True)


def _on_files(network_file: str, demands_file: str, *, load: float) -> None:
    network = OfflineNetwork(topology.load(network_file))
    demands = topology.load_demands(demands_file)
    asking = [replace(x, options={**x.options, "rearrange": True}) for x in demands]
    plans = {
        "in order": Planner(network, demands).place(load=load),
        "with rearrange": Planner(network, asking).place(load=load),
        "jointly": place_jointly(Planner(network, demands), load, math.inf),
    }
    for name, plan in plans.items():
        summary = Reporter(network).summary(plan, name, load)
        share = summary["accepted_bps"] / summary["offered_bps"]
        print(f"{name}: {summary['accepted']:,} demands, {share:.1%} of the traffic", flush=True)


main()
