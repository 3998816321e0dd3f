"""All runs of an experiment, each in a lab of its own."""

import time
from collections.abc import Iterator

from controller.experiments import Experiment, ExperimentError, MininetError
from controller.experiments.figures import Interval
from controller.experiments.play import play, runs
from mininet_scenarios import LabError
from mininet_scenarios.replay.replica import Replica
from mininet_scenarios.replay.testbed import DRAIN, started


def reports(experiment: Experiment) -> Iterator[list[str] | Interval | Exception]:
    """The notes, and then each interval, once its last packets have had time to arrive."""
    try:
        replica = Replica(experiment)
        yield replica.notes
        for run in runs(experiment):
            with started(replica, run) as testbed:
                for _ in play(experiment, run, testbed):
                    yield from testbed.take_intervals()
                testbed.stop_traffic()
                time.sleep(DRAIN)
                yield from testbed.take_intervals()
    except ExperimentError as error:
        yield error
    except (LabError, TimeoutError) as error:
        yield MininetError(" ".join([str(error), *getattr(error, "__notes__", ())]))
