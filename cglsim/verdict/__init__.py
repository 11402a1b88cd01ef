"""What a run's observables say: its regime, and whether to believe it."""
