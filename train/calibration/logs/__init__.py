"""A platform's log of ratings: from a table, as its warehouse exports it, to counts of trades.

`reading` runs the steps. `sources` opens the log, `layout` finds its columns, and `table` reads them as text.
`rating_rows` or `trade_rows` makes ratings of those cells, with `names`, `scales` and `times`, and `withdrawals` takes
some out. `trades` pairs the ratings, `counting` counts the trades for a fit, and `summary` describes them.

Each guess is tested on every line. One that fails is refused, with the line and the flag for each answer.
"""
