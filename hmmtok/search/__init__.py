"""Finding spoken terms."""
