"""The net as validated arrays, for one period and for a horizon. The last part on the way in that sees the net."""
