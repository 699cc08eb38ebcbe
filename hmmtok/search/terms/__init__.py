"""Finding the stretches of speech that recur, and clustering them into terms."""
