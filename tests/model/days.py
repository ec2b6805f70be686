"""The hand examples of a horizon, as nets with periods."""

import pandas as pd

import pp_reserve as ppr


def day(example, duration_h=1.0, loads=None, start=None):
    net, usual = example()
    loads = usual if loads is None else loads
    ppr.create_periods(net, len(loads), duration_h, start)
    ppr.create_profile(net, "load", "p_mw", pd.DataFrame({0: loads}))
    return net


def over_time(frame, column, et, element=0):
    return frame.loc[(frame.et == et) & (frame.element == element), column].tolist()
