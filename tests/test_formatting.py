import pytest

from freshslot.formatting import as_typed, number, percent, with_margin


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (number(2.36412), "2.364"),
        (number(129_917.4), "129917"),
        (number(1200.0), "1200"),
        (number(1.2e-5), "0.000012"),
        (number(0.99996), "1"),
        (number(-0.25), "-0.25"),
        (number(3e-14), "<0.00000001"),
        (number(-3e-14), "0"),
        (number(None), "-"),
        (as_typed(4.946e-11), "0.00000000004946"),
        (percent(0.0144), "1.44%"),
        (percent(1.643e-7), "0.000016%"),
        (percent(1.829e-21), "<0.000001%"),
        (percent(0), "0%"),
        (with_margin(228.9, 241.0), "229+-241"),
        (with_margin(2.36412, 0.0123), "2.364+-0.012"),
        (with_margin(0.5, 3e-9), "0.5000+-0.0001"),
        (with_margin(0.00104, 0.0000312), "0.001040+-0.000031"),
        (with_margin(0, 0.003), "0+-0.0030"),
        (with_margin(1, 0), "1+-0"),
    ],
)
def test_figures_are_plain_decimals(shown, expected):
    assert shown == expected
