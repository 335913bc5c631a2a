"""A model's parameters: its options, their layout, their priors, and values that users give."""
