"""The policy ``cover`` places the free vehicles so that the customers to come wait as little as they can.

docs/mathematics.md derives its energy, and these modules follow that page. ``params.py`` has every tuned number, and
``tables.py`` has what follows from the scenario alone. At each decision, ``today.py`` updates the estimates of demand
and speed, ``shortage.py`` works out what running out of vehicles would cost in each neighbourhood, ``charging.py``
prices each vehicle's range, and ``customers.py`` matches the waiting customers. ``energy.py`` puts these together as a
QUBO.
"""
