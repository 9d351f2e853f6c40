"""Quality flags, each read by its own description.

A flag is either a code, of which each value has one meaning, or a sum of bits, of which each stands for a
failed test. The CF conventions describe them in `flag_values` or `flag_masks`, with `flag_meanings`. ARM
adds an assessment of each, which is "Bad" or "Indeterminate". Other files explain their flags in prose.
"""

import re
from collections.abc import Mapping

import numpy as np

from ..kernels.arrays import Array

# The attributes of a netCDF variable or file: text, numbers, or arrays of either.
Attributes = Mapping[str, object]

# The words by which the meaning of a code is judged.
_FAULT = re.compile(r"\b(bad|missing|fail\w*|invalid|incorrect|reject\w*|error|not? (good|ok|valid|data))\b")
_DENIED_FAULT = re.compile(r"\b(no|not|none)\b( \w+){0,2} (bad|missing|fail\w*|errors?)\b")
_USABLE = re.compile(
    r"\b(good|ok|valid|acceptable|pass\w*|within|indeterminate|suspect|questionable|caution|warning)\b"
)
_HARMLESS_ASSESSMENTS = ("indeterminate", "suspect")  # of a bit that does not reject its data

# One entry of a list in prose, such as "0 good, 1 = suspect; 2: bad".
_CODE_IN_PROSE = re.compile(
    r"(?<![\w.])(-?\d+)"  # the code
    r"\s*(?:[=:-]\s*|\s)"
    r"([a-z][^,;\n=:]*?)"  # its meaning
    r"(?=[,;:\n]|\s-?\d+\b|\.?\s*$|\.\s)"  # up to an explanation, the next code, or a full stop
)
_BIT_IN_PROSE = re.compile(r"\bbits? ?#?\d")
# The older ARSCL's `qc_` fields grade a layer's top; they are 1 or 2 wherever there is a layer.
_GRADE = re.compile(r"qc_CloudLayer|.*\breliability\b", re.IGNORECASE)


def listed_numbers(attribute: object) -> list[float]:
    """Return the numbers in an attribute, which may be text such as "-9999.f" or "1 0 -1"."""
    if isinstance(attribute, str):
        return [float(number) for number in re.findall(r"[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?", attribute)]
    return np.atleast_1d(np.asarray(attribute)).astype(float).tolist()


def _listed_words(attribute: object) -> list[str]:
    """Return the words in an attribute, which is one text or a list of texts."""
    if isinstance(attribute, str):
        return re.split(r"[\s,]+", attribute.strip())
    return list(np.asarray(attribute))


def _as_plain_text(meaning: object) -> str:
    return str(meaning).lower().replace("_", " ")


def _from_numbered_attributes(attrs: Attributes, name_pattern: str) -> dict[int, str]:
    """Return the texts of attributes such as `flag_2_description`, by the number in their names."""
    meanings = {}
    for name, text in attrs.items():
        if match := re.fullmatch(name_pattern, name):
            meanings[int(match[1])] = _as_plain_text(text)
    return meanings


def _from_paired_lists(attrs: Attributes, numbers_name: str, words_name: str) -> dict[int, str]:
    """Return the words of one attribute by the numbers of another; nothing if their lengths differ."""
    numbers = listed_numbers(attrs.get(numbers_name, []))
    words = _listed_words(attrs.get(words_name, []))
    if len(numbers) != len(words):
        return {}
    return {int(number): _as_plain_text(word) for number, word in zip(numbers, words, strict=True)}


def _codes_in_prose(attrs: Attributes) -> dict[int, str]:
    """Return the meanings by code, from the last description that lists several codes and names no bit."""
    meanings: dict[int, str] = {}
    for name in ("long_name", "comment", "definition", "description"):
        text = _as_plain_text(attrs.get(name, ""))
        listed = {int(code): meaning.strip() for code, meaning in _CODE_IN_PROSE.findall(text)}
        if len(listed) > 1 and not _BIT_IN_PROSE.search(text):
            meanings = listed
    return meanings


def code_meanings(attrs: Attributes) -> dict[int, str]:
    """Return the meaning of each code of a flag, in lower case; nothing unless the flag lists codes."""
    if "flag_masks" in attrs:
        return {}
    # Each source overrides those before it, so ARM's assessments outrank its descriptions.
    return (
        _codes_in_prose(attrs)
        | _from_paired_lists(attrs, "flag_values", "flag_meanings")
        | _from_numbered_attributes(attrs, r"flag_(-?\d+)_description")
        | _from_paired_lists(attrs, "flag_values", "flag_assessments")
        | _from_numbered_attributes(attrs, r"flag_(-?\d+)_assessment")
    )


def _bit_assessments(attrs: Attributes, prefix: str = "") -> dict[int, str]:
    """Return ARM's `bit_1_assessment` and the like, by the masks of their bits. ARM counts bits from 1."""
    by_number = _from_numbered_attributes(attrs, prefix + r"bit_([1-9]\d?)_assessment")
    return {1 << (number - 1): assessment for number, assessment in by_number.items()}


def _bit_meanings(attrs: Attributes) -> dict[int, str]:
    """Return the meaning of each bit of a flag by its mask, in lower case; nothing unless it lists bits."""
    return (
        _from_paired_lists(attrs, "flag_masks", "flag_meanings")
        | _from_paired_lists(attrs, "flag_masks", "flag_assessments")
        | _bit_assessments(attrs)
    )


def _is_usable(meaning: str) -> bool | None:
    """Return whether a code with this meaning marks usable data, or None if the words give no verdict."""
    # "No tests failed" names a fault only to deny it.
    if _FAULT.search(_DENIED_FAULT.sub("ok", meaning)):
        return False
    if _USABLE.search(meaning) or _DENIED_FAULT.search(meaning):
        return True
    return None


def _has_bad_code(flags: Array, meanings: Mapping[int, str]) -> Array:
    """Return where a flag holds a code that is not known to be usable. An unexplained 0 is usable."""
    verdicts = {code: _is_usable(meaning) for code, meaning in meanings.items()}
    usable_codes = [code for code, is_usable in verdicts.items() if is_usable]
    if verdicts.get(0) is None:
        usable_codes.append(0)
    return np.isfinite(flags) & ~np.isin(flags, usable_codes)


def _has_bad_bit(flags: Array, meanings: Mapping[int, str]) -> Array:
    """Return where a flag has a bit set that is not known to be harmless."""
    harmless_bits = sum(mask for mask, text in meanings.items() if text.strip() in _HARMLESS_ASSESSMENTS)
    set_bits = np.nan_to_num(flags).astype(np.int64)
    return (set_bits & ~harmless_bits) != 0


def faults_named(flags: Array, attrs: Attributes) -> list[str]:
    """Return what the values of a flag that are not zero mean, as far as the flag describes them."""
    values = np.unique(np.nan_to_num(flags).astype(np.int64))
    if bits := _from_paired_lists(attrs, "flag_masks", "flag_meanings"):
        return [meaning for mask, meaning in bits.items() if (values & mask).any()]
    return [meaning for code, meaning in code_meanings(attrs).items() if code and code in values]


def is_bad(name: str, flags: Array, attrs: Attributes, file_attrs: Attributes) -> Array:
    """Return where the flag variable `name`, with the values `flags`, rejects its data.

    Indeterminate data are kept. What a flag does not explain is bad unless it is zero, and a flag that is
    NaN rejects nothing. The file's attributes explain the bits of a flag that does not explain its own.
    """
    if _GRADE.match(name) or _GRADE.match(str(attrs.get("long_name", ""))):
        return np.zeros(flags.shape, bool)
    if bits := _bit_meanings(attrs):
        return _has_bad_bit(flags, bits)
    if codes := code_meanings(attrs):
        return _has_bad_code(flags, codes)
    return _has_bad_bit(flags, _bit_assessments(file_attrs, prefix="qc_"))
