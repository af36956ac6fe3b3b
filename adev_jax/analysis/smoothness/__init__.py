"""Where a program jumps, and what moves across each jump."""
