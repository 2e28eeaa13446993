"""Install from a wheel and from a git URL, each in a clean environment, and do the main job: `make installs`."""

import json
import socket
import subprocess
import sys
import time
import venv
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parents[2]


def run(*words, folder):
    return subprocess.run(list(map(str, words)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def tensorboard_tags(tensorboard, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [tensorboard, "--logdir", "runs", "--host", "127.0.0.1", "--port", str(port)]
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(60):
                time.sleep(1)
                try:
                    page = build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/data/plugin/scalars/tags")
                except OSError:
                    continue
                if tags := {tag for by_tag in json.load(page).values() for tag in by_tag}:
                    return tags
            return set()
        finally:
            server.terminate()


def check(source, folder):
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env/bin"
    run(scripts / "pip", "install", "--quiet", "torch==2.13.0", folder=folder)
    run(scripts / "pip", "install", "--quiet", "torch==2.13.0", source, folder=folder)
    assert len(list(folder.glob("env/lib/*/site-packages/feedback_games/*/py.typed"))) == 4
    assert json.loads(run(scripts / "feedback-games", "reproduce", "--list", "--json", folder=folder))
    # The baselines and the catalogues are data files, which a wheel could leave out.
    scored = json.loads(run(scripts / "feedback-games", "benchmark", "--json", folder=folder))
    assert scored["tasks"][0]["learners"]["mmd"]["equilibria"]["cautious"] > 8
    # PettingZoo's checks must load without pytest, which this environment lacks.
    conformance = "import feedback_games.envs as e; e.check_rules(e.make_rules('ebay_one_sided'))"
    run(scripts / "python", "-c", conformance, folder=folder)
    printed = run(scripts / "python", ROOT / "examples/compare_protocols.py", folder=folder)
    assert "ebay_1999_fear: complaint_stands from" in printed
    results = [json.loads(path.read_text()) for path in folder.glob("runs/compare-*/*/results.json")]
    assert [result["status"] for result in results] == ["near", "near"], results
    printed = run(scripts / "python", ROOT / "examples/emerging_tactics.py", folder=folder)
    assert "sales in which the seller cheats" in printed
    results = [json.loads(path.read_text()) for path in folder.glob("runs/tactics-*/*/results.json")]
    assert [run["relative_gap"] < 0.02 for result in results for run in result["runs"]] == [True] * 9, printed
    found = json.loads(run(scripts / "feedback-games", "design", "--seconds", "30", "--json", folder=folder))
    assert found["ranking"][0]["worst"]["welfare"] > found["today"]["worst"]["welfare"]
    assert "gap/relative_gap" in tensorboard_tags(scripts / "tensorboard", folder)
    print(f"{source}: the main job and TensorBoard run")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        # From a clone, because setuptools would pack whatever an earlier build left under build/.
        run("git", "clone", "--quiet", ROOT, "clone", folder=scratch)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "./clone", folder=scratch)
        for source in (next(Path(scratch).glob("*.whl")), f"git+{ROOT.as_uri()}"):
            with TemporaryDirectory() as folder:
                check(source, Path(folder))
