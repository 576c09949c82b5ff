"""The random input of a stored row. This is all that the reference takes from the package's inner parts."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from mobicache.scenario.scenario import Scenario


def drawn_contacts(folder, scenario, realization):
    """Return the row's trace, its train and test windows, and the contacts of its simulation, each or None.

    In a contact that is not `mutual`, only `a` can take segments from `b`.
    """
    origin = json.loads(Path(folder, "sweep.json").read_text())["origins"][scenario]
    cases = Scenario.of(origin).draw(range(realization, realization + 1))
    contacts = train = test = served = None
    if recording := cases.recording:
        trace = recording.trace
        contacts = SimpleNamespace(start=trace.start, end=trace.end, a=trace.a, b=trace.b)
        train, test = np.reshape(recording.train, (-1, 2)), np.reshape(recording.test, (-1, 2))
    if "serving" in cases.offers:
        start, end, pair = map(np.concatenate, zip(*cases.offers["serving"]().workload.contacts, strict=True))
        served = SimpleNamespace(start=start, end=end, a=pair["a"], b=pair["b"], mutual=pair["mutual"])
    return contacts, train, test, served
