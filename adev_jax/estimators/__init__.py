"""The paper's type of unbiased estimators, and the operations that keep them unbiased."""
