"""Names for values whose types mypy cannot follow. Each is ``Any``, and says what a thing is."""

from typing import Any, TypeAlias

# What a caller gives, before it is checked.
ArrayLike: TypeAlias = Any  # whatever numpy reads as an array
Unchecked: TypeAlias = Any
ScenarioOrEnv: TypeAlias = Any  # a scenario, its name or folder, or an environment
ObservationLike: TypeAlias = Any  # of one environment or of a batch
PolicyLike: TypeAlias = Any  # an object with predict, or a text or function that makes one
SolverLike: TypeAlias = Any  # a name, a dimod sampler, or what make_solver gave
ProblemLike: TypeAlias = Any  # a Problem, with more that only some formulations have

# Objects of libraries that load late.
Bqm: TypeAlias = Any  # dimod's binary quadratic model
Sampler: TypeAlias = Any  # dimod's
SampleSet: TypeAlias = Any
Axes: TypeAlias = Any  # matplotlib's

# Within compiled code.
Array: TypeAlias = Any  # of any precision, or a view of one
Bundle: TypeAlias = Any  # a tuple that the function unpacks
Boxed: TypeAlias = Any  # a mmdp_gym.jit.Box
