"""Splits LIBSVM lines into labels and pairs. It is interpreted for small files and compiled for large ones."""

import functools
from collections.abc import Callable
from typing import Any

from hsbench.core._arrays import Array

_NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _COLON, _LOWER_E, _UPPER_E = b"\n #+-.09:eE"
_Q, _I, _D = b"qid"
# A whole number below 2⁵³ and these powers are exact, so one product or quotient of them is rounded correctly.
_POWERS = tuple(float(10**exponent) for exponent in range(23))
_LARGEST_EXACT = 2**53
_NAN = float("nan")


def scan(text: Any, spans: Array, numbers: Array, indices: Array, rows: Array) -> tuple[int, int]:
    """Fills a row of the first three for each field, and of `rows` for each line that has any; returns both counts.

    A span is a field's first byte and its end. Its number is NaN unless it is plain, and its index is -1 unless it has
    one. A row is the line's number, from 0, and its first field, which is the label. The text ends in a line feed.
    """
    at = line = fields = count = 0
    is_label = True
    while at < len(text):
        byte = text[at]
        if byte <= _SPACE:
            if byte == _NEWLINE:
                line, is_label = line + 1, True
            at += 1
            continue
        if byte == _HASH:
            while text[at] != _NEWLINE:
                at += 1
            continue
        start, index, mantissa, digits, shift, sign = at, -1, 0, 0, 0, 1.0
        while _ZERO <= text[at] <= _NINE and at - start < 18:
            mantissa, at = 10 * mantissa + (text[at] - _ZERO), at + 1
        if text[at] == _COLON and at > start:
            index, at = mantissa, at + 1
        else:
            at = start
        if text[at] in (_MINUS, _PLUS):
            sign, at = -1.0 if text[at] == _MINUS else 1.0, at + 1
        mantissa, has_point = 0, False
        while mantissa < _LARGEST_EXACT:
            if _ZERO <= text[at] <= _NINE:
                mantissa, digits, shift = 10 * mantissa + (text[at] - _ZERO), digits + 1, shift - has_point
            elif text[at] == _POINT and not has_point:
                has_point = True
            else:
                break
            at += 1
        if text[at] in (_LOWER_E, _UPPER_E):
            direction, exponent = -1 if text[at + 1] == _MINUS else 1, 0
            at += 2 if text[at + 1] in (_MINUS, _PLUS) else 1
            digits = digits if _ZERO <= text[at] <= _NINE else 0
            while _ZERO <= text[at] <= _NINE and exponent < 1000:
                exponent, at = 10 * exponent + (text[at] - _ZERO), at + 1
            shift += direction * exponent
        number = _NAN
        if digits and mantissa < _LARGEST_EXACT and abs(shift) < len(_POWERS):
            number = sign * (mantissa * _POWERS[shift] if shift >= 0 else mantissa / _POWERS[-shift])
        while text[at] > _SPACE and text[at] != _HASH:
            number, at = _NAN, at + 1
        if is_label:
            rows[count, 0], rows[count, 1], count, is_label = line, fields, count + 1, False
        elif at - start > 4 and byte == _Q and (text[start + 1], text[start + 2], text[start + 3]) == (_I, _D, _COLON):
            continue
        spans[fields, 0], spans[fields, 1], numbers[fields], indices[fields] = start, at, number, index
        fields += 1
    return fields, count


@functools.cache
def compiled_scan() -> Callable[..., tuple[int, int]]:
    from numba import types

    from hsbench.core._compiling import compiled

    table = types.int64[:, ::1]
    return compiled(types.Array(types.uint8, 1, "C", True), table, types.float64[::1], types.int64[::1], table)(scan)
