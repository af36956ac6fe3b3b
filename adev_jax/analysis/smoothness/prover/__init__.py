"""Shows that the two sides of a jump meet."""
