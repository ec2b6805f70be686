import copy
from dataclasses import fields

import pandas as pd

import pp_reserve as ppr


def found(net, result):
    breaches = ppr.check_result(net, result)
    return [f"{number} {message}" for number, message in zip(breaches.property, breaches.message, strict=True)]


def editable(result):
    """A copy with frames of its own."""
    other = copy.copy(result)
    for field in fields(result):
        if isinstance(value := getattr(result, field.name), pd.DataFrame | pd.Series | dict) and field.name != "_net":
            setattr(other, field.name, value.copy())
    return other


def assert_caught(net, result, breach):
    messages = found(net, result)
    assert any(message.startswith(breach) for message in messages), messages
