"""This package has the environments in which an agent steers a dispatcher, and it turns agents into policies.

Every such environment is ``MMDP-v0`` with a `Control` (``control.py``) in front of it. The control computes what the
agent sees, and turns the agent's action into a target for each vehicle. Each id has a folder with its control and its
environment: ``assign_v0/``, ``b1_v0/``, ``rebalance_v0/`` and ``rebalance_v1/``.

`AgentPolicy` (``adapter.py``) joins an agent to a control, so that the agent plays ``MMDP-v0`` exactly as it acted in
training. ``agents/`` loads the agents, and ``legacy/`` holds what only the models and specs of earlier releases need.
"""
