"""Which draw can carry the program across each jump, and at which of its values."""
