"""`compare`: rank rules across draws from a fit."""
