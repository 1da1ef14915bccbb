"""This package trains agents with stable-baselines3. ``recipes.py`` sets PPO up, and ``training.py`` runs it."""
