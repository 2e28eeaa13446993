"""Any game's rules as tables, and compiled play over them."""
