"""The marketplace with very many traders: its exact check, and its solver."""
