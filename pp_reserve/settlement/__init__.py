"""From duals to prices and books. It works on arrays only."""
