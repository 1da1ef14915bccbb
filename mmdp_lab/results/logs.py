"""This module writes every request and every leg of a comparison as CSV tables."""

from typing import Any

from mmdp_gym import Scenario
from mmdp_gym.files import PathLike, atomic_folder
from mmdp_lab.results.cases import dates_of
from mmdp_lab.results.result import Result
from mmdp_lab.results.summary import escape_formula

FORMAT_VERSION = 1


def write_logs(folder: PathLike, worlds: dict[str, Scenario], results: list[Result]) -> None:
    """Write ``requests.csv``, ``legs.csv`` and, with plugs, ``charging.csv``. A time that has not come is empty."""
    import pandas as pd  # It is slow to import.

    episodes = []
    headers: dict[str, dict[str, None]] = {}  # Cases may differ in their columns.
    for result in results:
        for seed, tables in result.run.logs:
            about: dict[str, Any] = {"case": escape_formula(result.case)} if result.case else {}
            about |= {"policy": escape_formula(result.policy), "seed": seed}
            if dates := dates_of(worlds[result.case], [seed]):
                about["date"] = dates[0]
            for name, columns in tables.items():
                episodes.append((name, about | columns))
                headers.setdefault(name, {}).update(dict.fromkeys(about | columns))
    with atomic_folder(folder, overwrite=True, outdated=r"charging\.csv") as draft:
        for name, columns in episodes:
            file = draft / f"{name}.csv"
            table = pd.DataFrame(columns).reindex(columns=list(headers[name])).assign(format_version=FORMAT_VERSION)
            table.to_csv(file, mode="a", header=not file.exists(), index=False)
