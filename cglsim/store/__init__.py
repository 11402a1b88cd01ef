"""Results on disk: writing them safely, and opening them only if they are whole."""
