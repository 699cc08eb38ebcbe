"""Which of a file's tiers hold what was said, and who said it. Neither format tells, so names and times must."""

import logging
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import combinations

from hmmtok.errors import HmmtokError
from hmmtok.io.keys import FOLDER_JOINER, make_key
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.tiers import Tier, listed
from hmmtok.io.names import composed

log = logging.getLogger(__name__)

# What a word in a tier's name says of it; the first role that fits holds. Toolbox's and FLEx's short markers count in
# lower case only, as capitals are people's initials.
ROLES = {
    "numbers": r"(?i:refs?|references?|segnum)|id",
    "other": r"(?i:translat\w*|transl|tradu\w*|trad|übersetzung|terjemahan|перевод|gloss\w*|gloses?|glosas?"
    r"|notes?|notas?|comment\w*|coment\w*|morph\w*|lemmas?|gest|gestures?|title|noises?|tones?|doubtful|hits|gls|pos"
    r"|topics?|turns?)|ft[a-z]?|ge|gl|gn|mb|ps|nt|lit",
    "phones": r"(?i:phones?|phonemes?|units?|syllables?|letters)|MAU|KAN",
    "words": r"(?i:words?|mots?|palabras?|wort|wörter|tokens?)|wd",
    "speech": r"(?i:transcri\w*|transkri\w*|orth|ortho\w*|ortogra\w*|text[eo]?|txt|utterances?|utt|phrases?|sentences?"
    r"|speech|spch)|tx|trs|ORT",
}
NOBODY = re.compile(
    r"(default|tier|labels?|intervals?|segments?|silences|annotations?|main|unknown|none|ipa|trans|phonetic|phonemic"
    r"|speaker|spk|spkr|sp|participant|interviewer|interviewee|consultant|child|mother|chi|mot|.|)",
    re.IGNORECASE,
)
NAMED_BY_PRAAT = ("Mary", "John", "bell")
SAME_EDGE = 0.05  # seconds
MOSTLY = 0.7
FEW_REMARKS = 2  # a listener may say so little, and all of it while another speaks


def _name_words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", composed(name)))


def _role_of(words: Sequence[str]) -> str:
    return next((role for role, pattern in ROLES.items() if any(re.fullmatch(pattern, word) for word in words)), "")


def _role(tier: Tier) -> str:
    role = _role_of(_name_words(re.sub(r"@.*|(?<=-txt)-.*", "", tier.name)))  # a speaker, or FLEx's language
    return "numbers" if role in ("", "speech") and _is_numbering(tier) else role


def _is_numbering(tier: Tier) -> bool:
    """Such as story.001, story.002."""
    labels = [span.label.strip() for span in _said(tier)]
    stems = {re.sub(r"[0-9]+[a-z]?$", "#", label) for label in labels}
    return len(set(labels)) > 1 and len(stems) == 1 and " " not in labels[0]


def _said(tier: Tier) -> list[Span]:
    return [span for span in tier.spans if span.label.strip()]


def transcription_tiers(tiers: Sequence[Tier], name: object) -> list[Tier]:
    """One interval tier for each speaker, or none if nothing looks like a transcription. Doubt is an error."""
    found = [one for tier in tiers if tier.parent is None for one in _spoken_in(tier, tiers, name)]
    found = [tier for tier in found if _role(tier) != "words"] or found  # a word list has nothing longer
    dropped: list[Tier] = []
    for first, second in combinations(found, 2):
        if first not in dropped and second not in dropped and _repeat_each_other(first, second):
            dropped.append(_lesser(first, second, tiers, name))
    found = [tier for tier in found if not any(tier is one for one in dropped)]
    # Beside `transcription`, a tier called `events` or `Ann` may or may not be a speaker.
    if any(_role(tier) == "speech" for tier in found) and any(not _role(t) and not t.participant for t in found):
        raise _ambiguous(found, tiers, name)
    for pair in combinations(found, 2):
        inner, outer = sorted(pair, key=_time)
        if not (inner.participant and outer.participant) and _shared(inner, outer) > 0.9 * _time(inner):
            if len(_said(inner)) > FEW_REMARKS:
                raise _ambiguous(pair, tiers, name)
            log.warning("%s: taking %r for a speaker, though never heard alone; if not, give --tier", name, inner.name)
    return found


def _spoken_in(root: Tier, tiers: Sequence[Tier], name: object) -> list[Tier]:
    """The tier itself; or, if it only numbers or marks the sentences, the transcription that depends on it."""
    role = _role(root)
    if role in ("other", "phones"):
        return []
    if role != "numbers" and _said(root):
        return [root]
    children = [tier for tier in tiers if tier.parent == root.name and _said(tier)]
    spoken = [tier for tier in children if _role(tier) == "speech"]
    if not spoken and (unknown := [tier for tier in children if _role(tier) in ("", "words")]):
        raise _ambiguous(unknown, tiers, name)
    return spoken


def _time(tier: Tier) -> float:
    return sum(span.end - span.start for span in _said(tier))


def _shared(first: Tier, second: Tier) -> float:
    """Seconds in which both have text."""
    total, reached = 0.0, [0.0, 0.0]
    spans = sorted((span.start, span.end, tier is second) for tier in (first, second) for span in _said(tier))
    for start, end, side in spans:
        total += max(min(end, reached[1 - side]) - start, 0)
        reached[side] = max(reached[side], end)
    return total


def _repeat_each_other(first: Tier, second: Tier) -> bool:
    """Two speakers take turns. A translation or a second spelling keeps the same times."""
    if first.participant and first.participant == second.participant:
        return True
    few, many = sorted((_said(first), _said(second)), key=len)
    starts = [span.start for span in many]
    nearest = (many[min(bisect_left(starts, span.start - SAME_EDGE), len(many) - 1)] for span in few)
    same = sum(max(abs(a.start - b.start), abs(a.end - b.end)) <= SAME_EDGE for a, b in zip(few, nearest, strict=True))
    if first.participant and second.participant:
        return len(few) > 1 and same > MOSTLY * len(few)
    return same > MOSTLY * len(few) or _shared(first, second) > MOSTLY * max(_time(first), _time(second))


def _lesser(first: Tier, second: Tier, tiers: Sequence[Tier], name: object) -> Tier:
    """Of two that repeat each other, the one to leave out."""
    letters = [
        re.sub(r"\W", "", composed("".join(span.label for span in tier.spans)).lower()) for tier in (first, second)
    ]
    if letters[0] == letters[1]:
        return max((second, first), key=lambda tier: len(_said(tier)))
    if len(unnamed := [tier for tier in (first, second) if _role(tier) != "speech"]) == 1:
        return unnamed[0]
    raise _ambiguous([first, second], tiers, name)


def _ambiguous(doubtful: Sequence[Tier], tiers: Sequence[Tier], name: object) -> HmmtokError:
    return HmmtokError(
        f"{name}: cannot tell which of {listed(doubtful)} to take as the transcription; its tiers are {listed(tiers)}; "
        "name one for each speaker with --tier=A,B"
    )


def speaker_of(tier: Tier, recording: str) -> str:
    """A name that could be anybody's, such as `default` or `Speaker 1`, is one person only within its recording."""
    name = tier.participant or tier.name.partition("@")[2].strip() or tier.name.strip()
    words = _name_words(name)
    if tier.participant:
        is_generic = all(NOBODY.fullmatch(word) for word in words) and not re.fullmatch(r"(?!S)[A-Z][0-9]+", name)
    else:
        is_flex = "-txt-" in name  # what follows is a language
        is_generic = is_flex or name in NAMED_BY_PRAAT or all(NOBODY.fullmatch(w) or _role_of([w]) for w in words)
    return make_key(recording + FOLDER_JOINER + name if is_generic else name)
