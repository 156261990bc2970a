"""A short run of fuzzing.py."""

import pytest

import fuzzing
from support import need


@pytest.mark.exhaustive
def test_damaged_logs_end_in_a_result_or_a_clear_error_and_alike_in_both_forms():
    need(fuzzing.runtime("libasan.so"), "GCC with AddressSanitizer")
    faults, results = fuzzing.compare(400)
    assert faults == []
    assert 150 < results < 400
