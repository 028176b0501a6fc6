"""The methods that cross a link, as its tests build and compare them."""

import pytest

from censorctl import estimator_class
from censorctl.link import Receiver, Sender

LEVEL = {"sigma": 1.0, "keep": 0.1}
MOVING = {"transition": 0.99, "walk": 0.03, "every": 7}
SEVEN = {
    "event-kf": LEVEL | MOVING,
    "ac-kf": LEVEL | MOVING,
    "ac-rls": LEVEL,
    "ac-lms": LEVEL,
    "efficient-ac-rls": {"keep": 0.1},
    "weighted-ac-rls": {"keep": 0.1},
    "sa-mle2": LEVEL,
}


def cases(methods):
    """Parametrize over the methods, each with and, if it can be, without the receiver knowing x."""
    found = [
        pytest.param(name, params | {"send_x": send_x}, id=f"{k}-{name}" + "-send_x" * send_x)
        for k, (name, params) in enumerate(methods)
        for send_x in (False, True)[: 2 - estimator_class(name).needs_every_x]
    ]
    return pytest.mark.parametrize(("name", "params"), found)


seven = cases(SEVEN.items())


def ends(name, params):
    return Sender(name, **params), Receiver(name, **params)


def everything(end):
    return {key: value.tobytes() for key, value in end.get_state().items()}, end.kept_index_.tolist()
