"""Sums out finite draws by tables, at a cost that is linear in the steps and the lanes."""
