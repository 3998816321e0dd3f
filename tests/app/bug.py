"""A Ryu application. At SIGUSR1 it damages the running engine, so that its every step raises."""

import signal

from ryu.base import app_manager

from controller.engine.engine import Engine


class Bug(app_manager.RyuApp):
    def start(self):
        step, damaged, due = Engine.step, [], []

        def failing_step(engine, now, **how):
            if due:
                damaged.append(due.pop() and engine)
            if engine in damaged:
                raise RuntimeError("a planted bug")
            return step(engine, now, **how)

        Engine.step = failing_step
        signal.signal(signal.SIGUSR1, lambda *_: due.append(True))
