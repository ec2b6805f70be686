"""The input tables: their schema, how they are read and how they are created."""
