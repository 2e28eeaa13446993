"""A platform's log of ratings: from a table, as its warehouse exports it, to counts of trades.

`sources` opens the log, `layout` finds its columns by their `titles`, and `table` reads those as text. `ratings` makes
a row for each rating, with `names`, `scales` and `times`. `trades` pairs the ratings, and `counting` counts the trades.
Each guess is tested on every line. One that fails ends in one of the `questions`, with the flag for each answer.
"""
