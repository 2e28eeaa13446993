"""The learners. Each has a module, and a line in `registry.py`."""
