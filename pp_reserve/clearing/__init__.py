"""The market as arrays, and the engine that clears it."""
