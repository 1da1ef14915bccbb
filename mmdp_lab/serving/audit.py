"""The audit is a file of every snapshot and its answer, with one JSON object per line."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mmdp_gym import InputError
from mmdp_gym.files import check_writable

FORMAT_VERSION = 1
_START = b'{"format_version": '
Decide = Callable[[Any], dict[str, Any]]  # It takes a snapshot and gives the answer, both as JSON values.


def audited(decide: Decide, file: Path) -> Decide:
    """Wrap ``decide`` so that each call is appended to ``file``.

    A full disk stops the audit and not the fleet: the answer then has a warning.
    """
    check_writable(file, True).parent.mkdir(parents=True, exist_ok=True)
    with file.open("a+b") as stream:
        stream.seek(0)
        if not _START.startswith(stream.read(len(_START))):
            raise InputError(f"{file} is no audit of mmdp serve. Choose another name.")

    def deciding(snapshot: Any) -> dict[str, Any]:
        answer = decide(snapshot)
        line = json.dumps({"format_version": FORMAT_VERSION, "snapshot": snapshot, "answer": answer}).encode() + b"\n"
        try:
            with file.open("a+b") as stream:
                with suppress(OSError):  # The file may be empty.
                    stream.seek(-1, os.SEEK_END)
                stream.write(line if stream.read(1) in (b"", b"\n") else b"\n" + line)  # A kill may have cut a line.
        except OSError as error:
            answer["warnings"].append(f"This decision is not in the audit: {error.strerror}.")
        return answer

    return deciding
