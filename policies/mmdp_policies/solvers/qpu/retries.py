"""Which of the cloud's errors may pass, and trying again after those."""

import time
from collections.abc import Callable
from typing import Any

from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import dwave

PAUSES_S = (0.5, 2, 8)  # before each new try
_TIMED_OUT = 408
_TOO_MANY = 429
_UNAVAILABLE = 503


def is_transient(error: Exception) -> bool:
    cloud = dwave("dwave.cloud.exceptions")
    api = dwave("dwave.cloud.api.exceptions")
    refusals = api.ResourceAuthenticationError, api.ResourceAccessForbiddenError, api.ResourceBadRequestError
    code = getattr(error, "error_code", None) or _UNAVAILABLE
    if (
        isinstance(error, (*refusals, cloud.SolverNotFoundError, cloud.SolverFailureError))
        or "quota" in str(error).lower()
    ):
        return False
    is_of_the_cloud = isinstance(error, (OSError, api.RequestError, cloud.PollingTimeout, cloud.ProblemUploadError))
    return is_of_the_cloud and (code >= 500 or code in (_TIMED_OUT, _TOO_MANY))


def may_have_arrived(error: Exception) -> bool:
    """Whether a submission that failed in this way may have been accepted all the same."""
    return is_transient(error) and getattr(error, "error_code", None) not in (_TOO_MANY, _UNAVAILABLE)


def with_retries(call: Callable[[], Any], purpose: str) -> Any:
    pauses_s = list(PAUSES_S)
    while True:
        try:
            return call()
        except InputError:
            raise
        except Exception as error:  # the client's errors have no common base
            if not pauses_s or not is_transient(error):
                raise InputError(
                    f"The D-Wave QPU failed to {purpose}: {type(error).__name__}: {error}. Check it with 'dwave ping'."
                ) from error
            time.sleep(pauses_s.pop(0))
