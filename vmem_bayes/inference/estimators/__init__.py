"""The point estimators: the modes, the paper's shortcuts and GMM."""
