"""NUTS and its diagnostics, and draws that PyMC made."""
