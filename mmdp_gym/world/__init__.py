"""This package describes what is simulated. It holds data and checks, and no dynamics.

`scenario.Scenario` is the whole description. It is made of a road `network`, a `demand`, and optional parts: `battery`,
`traffic`, `prices` and `surprises`. All of these are immutable, and `frozen` gives the large ones a fingerprint.

`builtin.load_scenario` finds a scenario by its name or folder. `city`, `towns` and `tasks` generate scenarios,
`storage` saves and loads them, and `assumptions` words the caveats that go with their results.
"""
