"""Ways to look into a program, to test it and to optimise it."""
