"""Each workload with this library, and by hand with the same estimator.

A *plain* baseline takes a key for each sample and each step. A *tuned* one draws its noise in one
block, with the samples on the last axis. Each function builds one contender.
"""
