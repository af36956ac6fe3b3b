"""The further runs that a sample takes: its paths and its reruns."""
