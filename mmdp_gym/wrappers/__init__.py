"""These wrappers replace the observation's node numbers by features that a neural network can learn from.

`pairs` holds the Gymnasium wrappers, and `features` computes the features for them.
"""

from mmdp_gym.wrappers.pairs import PairFeatures, VectorPairFeatures

__all__ = ["PairFeatures", "VectorPairFeatures"]
