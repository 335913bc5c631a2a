"""Find the highest maximum of a likelihood or a posterior."""
