"""A stand-in for the controller, monkey-patched by eventlet as under ryu-manager.

One green thread campaigns. Another sets every record to 1, then to 2, and so on, and prints each
number once it is committed. It ends by printing "deposed", or after a minute.
"""

import itertools
import sys

import eventlet


def main(location, count):
    eventlet.monkey_patch()
    from driving import lead

    from controller.store import NotLeaderError, open_store

    store = open_store(location, "http://writer")

    def campaign():
        while True:
            store.campaign()
            eventlet.sleep(0.01)

    lead(store)
    eventlet.spawn(campaign)
    with eventlet.Timeout(60):
        for number in itertools.count(1):
            records = {f"flow/{index}": str(number) for index in range(count)}
            try:
                store.commit(records)
            except NotLeaderError:
                print("deposed", flush=True)
                return
            print(number, flush=True)
            assert store.load() == records
            eventlet.sleep(0)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
