"""The independent check of a result. It imports nothing of the solver, and reads the net anew."""
