"""One package per model family, and what the families have in common."""
