"""Small helpers that know nothing of the models: argument checks, display, size limits and threads."""
