"""``python -m controller.queues [--without] NAME...``, which the Mininet plugin runs as root.

It starts much sooner than ``fitroute queues setup``, and a link that is being shaped again has no
queues until it has run. It prints only what went wrong.
"""

import sys

from controller.queues import setup, switch


def main(names: list[str]) -> None:
    if names[0] == "--without":  # a backlog in a plain queue needs the larger buffers too
        ports = (x for x in switch.ports() if {x.bridge, x.device.name} & {*names})
        if port := next((x for x in ports if not x.device.is_kernel), None):
            switch.widen_buffers(port.bridge, port.interface["ofport"])
        return
    for outcome in setup.set_up(names):
        if outcome.reason not in (None, setup.UNSHAPED):
            print(f"{outcome.port} has no queue for flows, since {outcome.reason}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except setup.UnknownName:
        pass  # a port that is not attached yet, or a patch port
    except OSError as error:
        print(f"Cannot prepare the switches' ports: {error}")
