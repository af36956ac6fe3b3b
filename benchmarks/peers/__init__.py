"""The workloads that each peer can express, written as its own manual would."""
