"""Train buyers and sellers under a real deadline, then put the buyer back under eBay's real rule."""

from tempfile import TemporaryDirectory

from feedback_games.train import evaluate, train

with TemporaryDirectory() as folder:  # name a folder of your own to keep the run
    trained = train("ebay_deadline", parameters={"busy": 0.3}, seed=1, out=folder, settings={"iterations": 300})
    print(f"gap {trained.relative_gap:.2%}, last-minute negatives {trained.behaviour['last_minute_negatives']:.0%}")

    for rules in ("ebay_deadline", "ebay_classic"):
        result = evaluate(rules, parameters={"busy": 0.3}, policies={"buyer": folder, "seller": "imitator"})
        print(f"{rules}: an imitator answers {result.behaviour['retaliation']:.0%} of her first negatives")
