"""This package holds the parts of the kernel that only some scenarios need: traffic, surprises, plugs and logs.

The kernel's functions take an `Options`, or None if the scenario needs none of these parts. numba drops every branch
``if options is not None`` when it compiles for None, so a plain scenario pays nothing for them.

`tables` defines `Options`, and `reset_and_observe` resets its state and adds its part of the observation. `traffic`,
`demand_surprises`, `outages`, `charging`, `round_trips` and `legs` each implement one feature.

How to add an option of the world
---------------------------------
1. Add a field at the end of `Scenario`, since the order of its arguments is public, with its check, in
   ``world/scenario.py``. If its value is an object, such as `Traffic`, list the class in ``world/parts.py``. The field
   is then a keyword of every environment. In ``world/storage.py``, add it to `_Settings`, and to `_SCALARS` if
   it is a number. Raise `FORMAT_VERSION`, since earlier releases refuse a key that they do not know.
2. A plain number with no state of its own, such as ``boarding_s``, goes into `Rules` in ``kernel/state.py``, and needs
   no module here. For anything more, open ``tables.py``, add its constants to `Options` and `make_options`, and make
   `needs_options` true when the option is on. Put what changes during an episode into `VehicleExtra`, `StationExtra` or
   `EpisodeExtra`. A new array of state must also be listed in `Options.state`, or forks and the frames between
   decisions would miss it.
3. Give that state its first values in `reset_options`, in ``reset_and_observe.py``.
4. Write its rule in a new module here. Call the rule under ``if options is not None`` from the stage of the step that
   it changes: ``reset.py``, ``orders.py``, ``events.py`` or ``motion.py`` of the kernel. Take random numbers from
   `hashed`, with a new purpose in ``kernel/randomness.py``, so that the other draws stay as they are.
5. If policies may see it, add an array to `Observation` and `layout_of` in ``kernel/observation.py``, fill that in
   `observe_options`, and describe it in `DispatchEnv`'s docstring. Check it in `is_valid`, in ``engine/batches.py``, if
   it becomes an index. If it rules out targets or changes travel times, ``engine/targets.py`` and
   ``engine/estimates.py`` must agree with the kernel.
6. If it has metrics, add them to `_option_metrics` in ``engine/metrics.py``.
7. If it changes how long a job takes, follow ``boarding_s`` through the code with a search: the bounds of the
   observation, the policies' scales, the live controller, and the reports' descriptions all use it. Mind that the
   kernel takes the time from a vehicle's ``arrive_s`` to its ``free_s`` to be driving. If a part of it is not, take
   that part out in ``_range_s`` of ``motion.py``, and in ``expected_free_in_s`` of ``traffic.py`` here. The
   rides' times in ``engine/logs.py`` must follow too.
8. If it draws something that policies must not know yet, draw that anew in ``engine/forks.py``.

With the option off, every trajectory must stay the same, which ``tests/promises`` checks.
"""
