"""One seller who wants only money, a stream of bidding buyers, and any feedback protocol after each sale."""
