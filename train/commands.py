"""What each command does: call its function, and give back a JSON document and a text."""

import shlex
from argparse import Namespace
from typing import Any

import feedback_games.train as api
from feedback_games.envs.registry import list_environments
from feedback_games.train.claims import load_docket
from feedback_games.train.describing import describe_environment
from feedback_games.train.reporting import report, table

Output = tuple[Any, str]


def run_list(arguments: Namespace) -> Output:
    if arguments.env:
        return describe_environment(arguments.env)
    listing = list_environments()
    lines = ([entry["name"], entry["description"]] for entry in listing)
    return listing, table(lines, ["environment", ""], text_columns=2) + "\n\n`feedback-games list ENV` describes one."


def run_train(arguments: Namespace) -> Output:
    result = api.train(
        arguments.env,
        parameters=dict(arguments.set),
        learner=arguments.learner,
        seed=arguments.seed,
        out=arguments.out,
        resume=arguments.resume,
        policies=dict(arguments.policy),
        settings=dict(arguments.setting),
        simulated=arguments.simulated,
        progress=True,
    )
    folder = shlex.quote((result.run or {})["folder"])
    return result.to_json(), f"{report(result)}\n\nThe run is in {folder}. See it with: tensorboard --logdir {folder}"


def run_solve(arguments: Namespace) -> Output:
    options = {"tolerance": arguments.tolerance, "seed": arguments.seed}
    result = api.solve(arguments.env, parameters=dict(arguments.set), progress=True, **options)
    return result.to_json(), report(result)


def run_evaluate(arguments: Namespace) -> Output:
    options = {"episodes": arguments.episodes, "seed": arguments.seed, "simulated": arguments.simulated}
    options["deviations"] = not arguments.no_deviations
    result = api.evaluate(arguments.env, parameters=dict(arguments.set), policies=dict(arguments.policy), **options)
    return result.to_json(), report(result)


def run_crossplay(arguments: Namespace) -> Output:
    teams: dict[str, list[str]] = {}
    for role, spec in arguments.policy:
        teams.setdefault(role, []).append(spec)
    options = {"picture": arguments.picture, "episodes": arguments.episodes, "seed": arguments.seed}
    played = api.crossplay(arguments.env, teams, parameters=dict(arguments.set), **options)
    return played.to_json(), str(played)


def run_export(arguments: Namespace) -> Output:
    options = {"parameters": dict(arguments.set), "policies": dict(arguments.policy)}
    written = api.export(arguments.env, arguments.efg, arguments.strategy, **options)
    return written, f"Wrote {' and '.join(written.values())}."


def run_play(arguments: Namespace) -> Output:
    options: dict[str, Any] = {"parameters": dict(arguments.set), "policies": dict(arguments.policy)}
    return {"payoffs": api.play(arguments.env, arguments.seat, seed=arguments.seed, **options)}, ""


def run_calibrate(arguments: Namespace) -> Output:
    counts = arguments.counts and " ".join(arguments.counts).replace(",", " ").split()
    options = {"protocols": arguments.protocol, "starts": arguments.starts, "steps": arguments.steps}
    fitted = api.calibrate(counts, parameters=dict(arguments.set), seed=arguments.seed, progress=True, **options)
    return fitted.to_json(), str(fitted)


def run_sweep(arguments: Namespace) -> Output:
    options = {key: getattr(arguments, key) for key in ("out", "workers", "scheduler", "wait")}
    swept = api.sweep(arguments.file, progress=True, **options)
    arguments.status = int(bool(swept.failures))
    return swept.to_json(), str(swept)


def run_reproduce(arguments: Namespace) -> Output:
    if arguments.list:
        claims = [{"name": c.name, "source": c.source, "says": c.says} for c in load_docket().claims]
        return claims, table((list(claim.values()) for claim in claims), ["claim", "source", "says"], text_columns=3)
    options = {
        key: getattr(arguments, key) for key in ("quick", "seeds", "out", "publish", "workers", "scheduler", "wait")
    }
    trial = api.reproduce(arguments.claim, progress=True, **options)
    arguments.status = int(bool(trial.failures))
    return trial.to_json(), str(trial)
