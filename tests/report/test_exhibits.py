from bayesedu.report.numbers import estimate


def test_a_value_that_does_not_vary_gets_no_interval():
    assert estimate(0.773, 0.773, 0.773) == "0.773 (the same in every draw)"
    assert estimate(2, 1, 3, "%") == "2.00% (95% interval 1.00% to 3.00%)"
