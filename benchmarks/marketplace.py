"""`solve marketplace` for each protocol, entry fee and length of records: gap, seconds and memory, a process each."""

import argparse
import json
import resource
import subprocess
import sys
import time

from feedback_games.envs.stages import NAMES
from feedback_games.train import solve
from feedback_games.train.reporting.tables import number, table

CASES = {
    "protocols": [{"protocol": name} for name in NAMES],
    "fees": [{"protocol": name, "entry_fee": fee} for name in ("ebay_classic", "ebay_blind") for fee in (1, 3, 6, 10)],
    "records": [
        {"protocol": "ebay_blind", "seller_memory": seller, "buyer_memory": buyer}
        for seller, buyer in ((2, 1), (4, 2), (8, 3), (10, 4))
    ],
}


def measure(parameters):
    started = time.perf_counter()
    found = solve("marketplace", parameters=parameters)
    seconds, megabytes = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    behaviour = [number(found.behaviour[name]) for name in ("cheating", "trade", "new_names")]
    return [f"{100 * found.relative_gap:.2f}", f"{seconds:.0f}", f"{megabytes:.0f}", *behaviour]


def line(parameters):
    output = subprocess.check_output([sys.executable, __file__, "--one", json.dumps(parameters)])
    cells = [", ".join(f"{key}={value}" for key, value in parameters.items()), *json.loads(output)]
    print(*cells, file=sys.stderr, flush=True)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=CASES, help="only this one; repeatable")
    parser.add_argument("--one", type=json.loads, help="the parameters of a single case, as JSON")
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure(arguments.one)))
    else:
        lines = [line(case) for part in arguments.part or CASES for case in CASES[part]]
        print(table(lines, ["", "gap in %", "seconds", "MB", "cheating", "trade", "new_names"], "pipe"))
