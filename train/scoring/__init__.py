"""How each kind of game is played and scored: on its tables, as a market, or step by step."""
