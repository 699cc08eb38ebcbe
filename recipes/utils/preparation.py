"""For people's copies of released recipes, which import these names from here."""

from hmmtok.cli.preparation import argument_parser, required, run, write_pairs, write_spans

__all__ = ["argument_parser", "required", "run", "write_pairs", "write_spans"]
