"""What a trajectory means: its attractor, the stability of that, and the verdict on the run."""
