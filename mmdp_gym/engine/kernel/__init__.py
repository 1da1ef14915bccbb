"""The kernel is the compiled code that advances the simulation, and the arrays that hold its state.

A *world* is one copy of the simulation, which plays one episode after another. Every array of the state has a row for
each world of a batch. `state` defines the records in those arrays, and is the module to read first.

How one step runs
-----------------
Python calls `step.run` with an action for each world. For each world in turn, the kernel then does the following.

1. `orders.apply_action` turns the action into orders. It settles which vehicle gets each customer, and sends a vehicle
   that cannot have its target to the nearest station with room.
2. `events.advance` moves the clock from event to event: a new request, a pickup, a cancellation or an outage. It stops
   at the first event, or once the scenario's least interval between decisions has passed, whichever is later.
3. `motion.drive_fleet`, which `advance` calls, drives and charges every vehicle up to the new time. Vehicles need not
   move between events, because the time of a pickup is known as soon as it is ordered.
4. `step` computes the reward from the growth of the episode's totals.
5. `observation.observe` writes the world's row of the observation.

A world that starts an episode runs `reset.start_episode` in place of the first item, and its clock stays at 0. All the
episode's requests are drawn then, by `demand`, from the random numbers of `randomness`. The package `options` adds
traffic, surprises and plugs, and `outage_orders` changes the orders when an outage begins or ends.

Conventions
-----------
The kernel allocates no memory and checks no bounds. Where an index is cast to ``np.uint32``, the cast spares numba's
test for a negative index in code that runs for every vehicle at every step.
"""
