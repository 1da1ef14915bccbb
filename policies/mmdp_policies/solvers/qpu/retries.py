"""Tell which errors of D-Wave's cloud are transient, and try again after those."""

import time
from collections.abc import Callable
from typing import TypeVar

from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import dwave

T = TypeVar("T")
PAUSES_S = (0.5, 2, 8)  # before each new try
_TIMED_OUT = 408  # HTTP's status codes
_TOO_MANY = 429
_UNAVAILABLE = 503


def is_transient(error: Exception) -> bool:
    """Tell whether the same request could succeed later, as after a timeout or a server's error."""
    cloud = dwave("dwave.cloud.exceptions")
    api = dwave("dwave.cloud.api.exceptions")
    refusals = api.ResourceAuthenticationError, api.ResourceAccessForbiddenError, api.ResourceBadRequestError
    code = getattr(error, "error_code", None) or _UNAVAILABLE
    is_final = isinstance(error, (*refusals, cloud.SolverNotFoundError, cloud.SolverFailureError))
    if is_final or "quota" in str(error).lower():
        return False
    is_remote = isinstance(error, (OSError, api.RequestError, cloud.PollingTimeout, cloud.ProblemUploadError))
    return is_remote and (code >= 500 or code in (_TIMED_OUT, _TOO_MANY))


def with_retries(call: Callable[[], T], purpose: str) -> T:
    """Return ``call()``, with a new try after each transient error. The last error becomes an `InputError`.

    ``purpose`` is the verb in that error's message.
    """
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
