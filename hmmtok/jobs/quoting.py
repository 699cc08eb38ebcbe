"""The two ways to join a job's words into a line of bash: as text, and as Kaldi's launchers do."""

import re
import shlex
from collections.abc import Sequence

# Passed as separate, escaped arguments, these keep their meaning in the job's shell; all else is quoted.
SHELL_OPERATORS = {"|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1"}

_UNSPACED = re.compile(r"\S+\n?", re.ASCII)
# What bash acts on in a bare word, and between double quotes. awk's $1 is seldom meant for bash.
_ACTIVE_BARE = re.compile(r"""[`*?()<>|&;\\"']|\$.|\[.+\]|\{.*(,|\.\.).*\}|^~|^(\{|\}|\[\[|\]\])$""")
_ACTIVE_QUOTED = re.compile(r"`|\$[\[({A-Za-z_]|\\[$\\]")


def join_as_text(words: Sequence[str]) -> str:
    return " ".join(word if word in SHELL_OPERATORS else shlex.quote(word) for word in words)


def join_as_kaldi(words: Sequence[str]) -> str:
    """Only words with spaces are quoted, and nothing in them is escaped."""
    return " ".join(
        word if _UNSPACED.fullmatch(word) else f"'{word}'" if '"' in word else f'"{word}"' for word in words
    )


def words_for_kaldi(words: Sequence[str]) -> list[str]:
    """Those that are text here, but that bash would act on under run.pl."""

    def is_active(word: str) -> bool:
        if _UNSPACED.fullmatch(word):
            return word not in SHELL_OPERATORS and bool(_ACTIVE_BARE.search(word))
        return '"' not in word and bool(_ACTIVE_QUOTED.search(word))

    def is_for_a_shell(index: int) -> bool:
        return bool(re.fullmatch(r"(\S*/)?(ba|da|k|z)?sh -[a-z]*c", " ".join(words[max(index - 2, 0) : index])))

    return [word for index, word in enumerate(words) if is_active(word) and not is_for_a_shell(index)]
