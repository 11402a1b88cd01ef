"""From the stored evidence about a run to its regime, its doubts and their remedies."""
