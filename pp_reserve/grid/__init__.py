"""The grid as arrays: the pandapower adapter, shift factors and islands."""
