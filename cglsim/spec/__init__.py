"""What the user asked for: reading it, checking it, naming it, and expanding a study into runs."""
