from benchmarks.cost.meters import Cost
from benchmarks.peers import DEFAULT, GLOBAL, Outcome, by_case


def test_lost_cases_are_marked_and_counted():
    def contest(*psnr):
        names = (DEFAULT, GLOBAL, "median", "OWF")
        return {n: Outcome(one, 0, 0, Cost(0, 0)) for n, one in zip(names, psnr, strict=True)}

    rows, summary = by_case([("a", contest(30, 35, 28, 27)), ("b", contest(30, 20, 29, 30.5))])
    assert rows.splitlines()[2:] == [
        "| a | 30.00 | 35.00 | 28.00 | median | +2.00 |",
        "| b | 30.00 | 20.00 | 30.50 | OWF | -0.50 (lost) |",
    ]
    assert "+0.75 dB. It loses 1 of 2 cases, by at most 0.50 dB" in summary
    assert summary.endswith("The global method loses 1.")
