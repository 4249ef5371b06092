"""Training several models, each in a process of its own, and ranking them."""
