"""Li's (2006) market, as `rebate` and `effort`."""
