"""What may be said: lexicons, language models, grammars and lattices."""
