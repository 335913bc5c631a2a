"""The model inside PyMC: the kernels as PyTensor Ops, the distributions, and `to_pymc`."""
