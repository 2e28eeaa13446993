"""Profiles that a claim needs and that a search misses. An experiment names one as `profiles.py:NAME`."""


def tolerating(stage: str, signal: bool, arrived: bool, disputes: int) -> dict[str, float]:
    """The ordinary buyer of Jurca and Faltings' equation 6, who could end his lies with one dispute."""
    if stage == "deciding":
        return {"stay": 1}
    return {"confirm" if arrived or (signal and not disputes) else "dispute": 1}


def testing(stage: str, signal: bool, disputes: int) -> dict[str, float]:
    """He lies while the public signal is on, until she first disputes."""
    if stage == "shipping":
        return {"cheat" if signal and not disputes else "ship": 1}
    return {"claim": 1}
