"""Backends that misbehave, in a module that worker processes can import."""

import os
import signal
import time

import numpy as np


def crash(form, options, monitor):
    raise RuntimeError("<i>broke</i>")


def boast(form, options, monitor):
    monitor.done(1.0, 1.0, 0.0)
    return np.zeros(form.n)


def dawdle(form, options, monitor):
    while not monitor.done():
        time.sleep(0.01)
    return np.zeros(form.n)


def interrupt(form, options, monitor):
    signal.raise_signal(signal.SIGINT)
    return dawdle(form, options, monitor)


def die(form, options, monitor):
    os._exit(1)
