"""Record how a released commit names its stored episodes, and how its built-in policies play.

    python .ci/record_release.py COMMIT...

The records go into ``mmdp_lab/running/releases.json``. Later releases reuse a commit's stored episodes only for the
policies that still give the digests recorded here. A commit takes some minutes, since its code must be compiled.
"""

import argparse
import importlib
import json
import os
import runpy
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RECORDS = ROOT / "mmdp_lab/running/releases.json"
# Only a text that is recorded is ever probed, so a paid solver must not be listed. Nor must an annealer: the probes'
# problems are so small that a change to the annealer need not show in them.
WITH_OPTIONS = ["dynamic:b1=0", "dynamic:adapt=true", "pickup:adapt=true", "cover:adapt=false"]


def policies_to_probe() -> dict[str, tuple[str, dict]]:
    """List the name and the options of each policy by its text: the built-in ones, and some with common options."""
    import mmdp_policies
    from mmdp_lab.running.policy_spec import PolicySpec
    from mmdp_lab.running.suite import CONSTANT, CONSTANTS, reference

    specs = [PolicySpec.parse(text) for text in [*mmdp_policies.names(), *WITH_OPTIONS]]
    specs += [reference(CONSTANT, task) for task in CONSTANTS]
    return {str(spec): (spec.name, spec.options) for spec in specs}


def describe_imported_release(policies: dict[str, tuple[str, dict]]) -> dict:
    """Run this checkout's probes on the release that is first on the import path."""
    import mmdp_gym
    import mmdp_lab

    is_first_release = Path(mmdp_lab.__file__).with_name("store.py").exists()
    store = importlib.import_module("mmdp_lab.store" if is_first_release else "mmdp_lab.running.store")
    module = runpy.run_path(str(ROOT / "mmdp_lab/running/probes.py"))
    probes = [probe for probe in module["PROBES"] if probe != "hard" or hasattr(mmdp_gym, "Traffic")]
    digests = {}
    for text, (name, options) in policies.items():
        print(f"Probing {text}", file=sys.stderr, flush=True)
        played = {probe: digest for probe in probes if (digest := module["probe_digest"](probe, name, options))}
        if played:
            digests[text] = played
    code = version("mmdp-gym") if is_first_release else store._OWN_CODE
    return {"code": code, "format_version": store.FORMAT_VERSION, "digests": digests}


def record(commit: str) -> dict:
    """Unpack a commit, and describe it in a process that imports its packages."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        path = os.pathsep.join([folder, f"{folder}/policies"])
        command = [sys.executable, Path(__file__).resolve(), "--describe", json.dumps(policies_to_probe())]
        return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commits", nargs="*", help="the released commits, the oldest first")
    parser.add_argument("--describe", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.describe:
        print(json.dumps(describe_imported_release(arguments.describe)))
    for released in arguments.commits:
        described = record(released)
        known = json.loads(RECORDS.read_text()) if RECORDS.exists() else {}
        RECORDS.write_text(json.dumps(known | {released: described}, indent=1) + "\n")
