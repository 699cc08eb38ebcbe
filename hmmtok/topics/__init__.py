"""N-gram counts, and the topic classifier."""
