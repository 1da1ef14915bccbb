"""This package dispatches a real fleet, which we do not simulate. `Controller.decide` turns a snapshot into orders.

1. ``snapshot.py`` checks the snapshot, and ``clock.py`` puts its time on the clock of the scenario's history.
2. ``situation.py`` places the vehicles and the requests on the street network, with the help of ``locating.py``.
   ``stations.py`` reads which stations are open, and their places and plugs.
3. Firm orders are repeated as they are. For the other vehicles, ``policy_pool.py`` picks a policy of a fitting size,
   and ``observing.py`` writes the observation that ``MMDP-v0`` would have given it.
4. ``arrival_times.py`` works out how soon each vehicle can be at each target. It uses the times that the caller states
   or that ``navigation.py`` gets from a service, and otherwise the map's. ``osrm.py`` is the client of one service.
5. The policy chooses the targets. ``steadying.py`` settles conflicts, and undoes changes that noise could explain.
6. ``appointments.py`` gives vehicles to the bookings that are due, and to customers who have outstayed their patience.
7. ``safety.py`` checks every order against range, plugs, room and closures.
8. ``controller.py`` writes the orders in the caller's own ids and degrees, and ``reasons.py`` says why a request waits.

`Controller.quote` takes the first two steps, and ``quoting.py`` then estimates the wait without the policy.
"""
