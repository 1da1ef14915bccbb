"""What all solvers share: their answer, their schedule, and splitting or relaxing a problem."""
