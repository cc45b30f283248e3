"""What a run's trials say about its answer, and the page that shows it."""
