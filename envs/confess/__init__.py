"""CONFESS (Jurca and Faltings)."""
