"""Install the project into a fresh environment outside the checkout, and use it as a newcomer would."""

import argparse
import re
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHORT = ["compare", "--episodes", "1", "--horizon", "200", "--policy"]
# What each extra makes possible, as Python.
EXTRAS = {
    "gurobi": "mmdp_lab.compare(['dynamic:solver=gurobi'], episodes=1, horizon_s=200).results[0]['requests']",
    "rl": "[r['requests'] for r in mmdp_lab.compare(['ppo', 'ppo-b1'], "
    "episodes=1).results]; mmdp_lab.tune(trials=1, episodes=2);"
    "mmdp_lab.train('ppo-b1', 'run', steps=1)",
    "serve": "import uvicorn, mmdp_lab.serving.app",
    "sumo": "import subprocess, sumo, libsumo; subprocess.run([sumo.SUMO_HOME + '/bin/sumo', '--version'], check=True)",
    "marl": "import mmdp_gym; mmdp_gym.parallel_env().reset(seed=0)",
    "qpu": "from dwave.system.testing import MockDWaveSampler as M; from mmdp_policies.qubo import *;"
    "solve(DispatchProblem([[1, 2]], [], [1, 0]), 'qpu', reads=1, sampler=M(parameter_warnings=False))",
    "geo": "import pandas, osmium, osmnx, pyogrio; from mmdp_gym.data import read_stations;"
    "pandas.DataFrame({'lat': [1], 'lon': [2]}).to_parquet('s.parquet'); read_stations('s.parquet')",
    "cluster": "from distributed import LocalCluster as L; c = L(n_workers=1, "
    "host='127.0.0.1', dashboard_address='127.0.0.1:0');"
    "mmdp_lab.compare(['greedy'], cluster=c.scheduler_address).results[0]['requests']; c.close()",
}


def build_wheel(folder: Path) -> Path:
    """By way of the source distribution, so that a file missing from either shows."""
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, stdout=subprocess.DEVNULL)
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    for ending, count in {"py.typed": 3, ".npz": 4, ".jinja": 4, "releases.json": 1, "baselines.json": 1}.items():
        if sum(name.endswith(ending) for name in names) != count:
            sys.exit(f"The wheel should hold {count} file(s) that end in {ending}.")
    return wheel


def check(folder: Path, source: str, extras: list[str]) -> None:
    def run(program: str, *arguments: str) -> None:
        subprocess.run([folder / "env/bin" / program, *arguments], check=True, cwd=folder)

    venv.create(folder / "env", with_pip=True)
    run("pip", "install", "--quiet", source)
    run("mmdp", "compare", "--report", "report.html")
    run("mmdp", *SHORT, "ppo-any")
    run("mmdp", "watch", "--save", "out.gif", "--duration", "60")
    run("python", "-c", re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0])
    refusal = subprocess.run([folder / "env/bin/mmdp", *SHORT, "ppo"], cwd=folder, capture_output=True, text=True)
    if "'rl' extra" not in refusal.stderr or "Traceback" in refusal.stderr:
        sys.exit(f"Without the rl extra, ppo should ask for it. It said: {refusal.stderr}")
    for extra in extras:
        run("pip", "install", "--quiet", "--constraint", str(ROOT / "constraints-dev.txt"), f"mmdp-gym[{extra}]")
        run("python", "-c", f"import mmdp_lab; {EXTRAS[extra]}")
        print(f"The {extra} extra works.", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--git", action="store_true", help="install the last commit from a git URL, not a wheel")
    parser.add_argument("--extras", action="store_true", help="then add each extra in turn, and use it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        origin = f"git+{ROOT.as_uri()}" if options.git else build_wheel(Path(scratch)).as_uri()
        check(Path(scratch), origin, list(EXTRAS) * options.extras)
    print("The release works.")
