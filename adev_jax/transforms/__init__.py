"""From a program to a compiled function of its arguments and a key."""
