"""What the words of a header say. The lists are short, since a false alarm is a fault too."""

import re
from collections import Counter
from collections.abc import Sequence

_JUDGE = (
    "judge|rater|reviewer|referee|annotator|grader|examiner|juror|assessor|evaluator|marker|voter"
    "|critic|taster|panell?ist"
)
_INSTRUMENT = f"{_JUDGE}|benchmark|metric|criterion"
_TEST = "benchmark|metric|criterion|question|item|task|test|event|measure|variable|trait|sensor|q"
_ITEM = (
    "team|model|llm|contestant|competitor|entry|entrant|candidate|student|pupil|player|skater"
    "|athlete|paper|submission|project|proposal|applicant|application|system|method|algorithm"
)
_KEY = "(?:{})s?(?: ?(?:name|id|no|nr|number|code|email|title))?"
_SUMMARY = re.compile(r"(grand |overall )?(totals?|sum|average|avg|mean|overall)( score)?")
_METADATA = re.compile(
    r"((n|no|num|number|of|total|active|model|training|train|pretraining|input|output|release|max"
    r"|protein|sequence|sample) )*"
    r"(param(eter)?s?( count)?|size|[gt]?flops|g?macs|tokens|compute|year|date|rank|id"
    r"|index|price|cost|context( length| window| size)?|votes|likes|downloads|duration|progress"
    r"|label|class|group|batch|condition|phenotype"
    r"|length|mol(ecular)? weight|m z|retention time|latitude|longitude)( [bmkt]| billions?| usd)?"
)
_IDENTIFIER = re.compile(r".*\b(id|no|nr|number|code)")
_ERROR = re.compile(r"\b(wer|cer|err(or)?s?|loss|r?mse|map?e|perplexity|ppl|latency)\b")
_ARROWS = {
    1: re.compile(r"(?i)[\u2191\u2b06\u21e7\u25b2]|higher[ _]is[ _]better"),
    -1: re.compile(r"(?i)[\u2193\u2b07\u21e9\u25bc]|lower[ _]is[ _]better"),
}
# This share of an axis's labels must start with one word for that word to name the axis.
_MOST_LABELS = 0.8
_LABELS_JUDGED = 200


def plain(label: str) -> str:
    """Lower-case words and numbers, without a bracketed unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", label))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def names_instrument(title: str) -> bool:
    return re.fullmatch(_KEY.format(_INSTRUMENT), plain(title)) is not None


def names_judge(title: str) -> bool:
    return re.fullmatch(_KEY.format(_JUDGE), plain(title)) is not None


def names_test(title: str) -> bool:
    return re.fullmatch(_KEY.format(_TEST), plain(title)) is not None


def names_item(title: str) -> bool:
    return re.fullmatch(_KEY.format(_ITEM), plain(title)) is not None


def names_summary(label: str) -> bool:
    return _SUMMARY.fullmatch(plain(label)) is not None


def names_metadata(label: str) -> bool:
    # Lower case first, or FLOPs would fall into two words.
    return any(_METADATA.fullmatch(plain(text)) for text in (label.lower(), label))


def may_name_identifier(label: str) -> bool:
    """As in `Student ID`; but `XNLI id` is a benchmark, so the values must agree."""
    return _IDENTIFIER.fullmatch(plain(label)) is not None


def names_error(label: str) -> bool:
    return _ERROR.search(plain(label.replace("(", " "))) is not None


def arrow_of(label: str) -> int:
    """1 for up, -1 for down, and 0 for neither or both."""
    return sum(sign for sign, arrow in _ARROWS.items() if arrow.search(label))


def common_word(labels: Sequence[str]) -> str:
    """The word that most labels start with, as `Judge` in `Judge 1`, or else nothing."""
    firsts = [re.match(r"[^\W\d]*", plain(label)) for label in labels[:_LABELS_JUDGED]]
    ((word, count),) = Counter(first[0] if first else "" for first in firsts).most_common(1)
    return word if count >= max(2, _MOST_LABELS * len(firsts)) else ""


def shape_of(label: str) -> str:
    """What the members of a numbered series, such as days, have in common."""
    return re.sub(r"\d+", "0", label)
