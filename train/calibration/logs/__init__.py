"""A platform's log of ratings: from a CSV file, as people save them, to counts of trades."""
