"""Wrappers that turn node numbers into features that a network can learn from."""

from mmdp_gym.wrappers.pairs import PairFeatures, VectorPairFeatures

__all__ = ["PairFeatures", "VectorPairFeatures"]
