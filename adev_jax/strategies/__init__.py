"""How a draw is differentiated: one strategy to a file."""
