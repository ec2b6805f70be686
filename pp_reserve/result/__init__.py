"""What users get back: frames, summaries, and results written to a net."""
