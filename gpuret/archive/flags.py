"""Quality flags, each read by its own description: a list of codes, or of bits."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Array

_FAULT = re.compile(r"\b(bad|missing|fail\w*|invalid|incorrect|reject\w*|error|not? (good|ok|valid|data))\b")
_NO_FAULT = re.compile(r"\b(no|not|none)\b( \w+){0,2} (bad|missing|fail\w*|errors?)\b")
_USABLE = re.compile(
    r"\b(good|ok|valid|acceptable|pass\w*|within|indeterminate|suspect|questionable|caution|warning)\b"
)
_LISTED_CODE = re.compile(
    r"(?<![\w.])(-?\d+)\s*(?:[=:-]\s*|\s)([a-z][^,;\n=:]*?)(?=[,;\n]|\s-?\d+\b|\.?\s*$|\.\s)"
)
# The older ARSCL's `qc_` fields grade a layer's top; they are 1 or 2 wherever there is a layer.
_GRADES = re.compile(r"qc_CloudLayer|.*\breliability\b", re.IGNORECASE)


def listed_numbers(attribute: Any) -> list[float]:
    """An attribute's numbers, which may be text such as "-9999.f" or "1 0 -1"."""
    if isinstance(attribute, str):
        return [float(number) for number in re.findall(r"[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?", attribute)]
    return np.atleast_1d(attribute).astype(float).tolist()


def _words(attribute: Any) -> list[str]:
    return re.split(r"[\s,]+", attribute.strip()) if isinstance(attribute, str) else list(attribute)


def _plain(meaning: Any) -> str:
    return str(meaning).lower().replace("_", " ")


def _numbered(attrs: Mapping[str, Any], pattern: str) -> dict[int, str]:
    matches = ((re.fullmatch(pattern, key), value) for key, value in attrs.items())
    return {int(match[1]): _plain(value) for match, value in matches if match}


def _paired(attrs: Mapping[str, Any], numbers: str, words: str) -> dict[int, str]:
    keys, meanings = listed_numbers(attrs.get(numbers, [])), _words(attrs.get(words, []))
    return dict(zip(map(int, keys), map(_plain, meanings), strict=True)) if len(keys) == len(meanings) else {}


def code_meanings(attrs: Mapping[str, Any]) -> dict[int, str]:
    """In lower case, by code; empty unless the variable lists codes. ARM's assessments outrank its words."""
    if "flag_masks" in attrs:
        return {}
    listed: dict[int, str] = {}
    for key in ("long_name", "comment", "definition", "description"):
        text = _plain(attrs.get(key, ""))
        found = {int(code): meaning.strip() for code, meaning in _LISTED_CODE.findall(text)}
        if len(found) > 1 and not re.search(r"\bbits? ?#?\d", text):
            listed = found
    return (
        listed
        | _paired(attrs, "flag_values", "flag_meanings")
        | _numbered(attrs, r"flag_(-?\d+)_description")
        | _paired(attrs, "flag_values", "flag_assessments")
        | _numbered(attrs, r"flag_(-?\d+)_assessment")
    )


def _is_usable(meaning: str) -> bool | None:
    """None where the words give no verdict."""
    if _FAULT.search(_NO_FAULT.sub("ok", meaning)):
        return False
    return True if _USABLE.search(meaning) or _NO_FAULT.search(meaning) else None


def is_bad(name: str, flags: Array, attrs: Mapping[str, Any], file_attrs: Mapping[str, Any]) -> Array:
    """Where the flag variable `name` rejects its data. Indeterminate values are kept.

    What a flag does not explain is bad unless it is zero, and a missing flag says nothing.
    """
    if _GRADES.match(name) or _GRADES.match(str(attrs.get("long_name", ""))):
        return np.zeros(flags.shape, bool)
    bits = (
        _paired(attrs, "flag_masks", "flag_meanings")
        | _paired(attrs, "flag_masks", "flag_assessments")
        | {1 << bit - 1: own for bit, own in _numbered(attrs, r"bit_([1-9]\d?)_assessment").items()}
    )
    if not bits and (codes := code_meanings(attrs)):
        verdicts = {code: _is_usable(meaning) for code, meaning in codes.items()}
        usable = [code for code, own in verdicts.items() if own] + [0] * (verdicts.get(0) is None)
        return np.isfinite(flags) & ~np.isin(flags, usable)
    shared = _numbered(file_attrs, r"qc_bit_([1-9]\d?)_assessment")
    bits = bits or {1 << bit - 1: own for bit, own in shared.items()}
    harmless = sum(mask for mask, own in bits.items() if own.strip() in ("indeterminate", "suspect"))
    return np.nan_to_num(flags).astype(np.int64) & ~harmless != 0
