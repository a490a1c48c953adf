from perp.studies.audit import printed_covers
from tests.support import ROOT, TRUTH, rows

PAPER = ["crude", "state_independent", "state_dependent"]


def test_the_audit_finds_the_eight_printed_intervals_that_miss():
    verdicts = [
        (
            row["method"],
            printed_covers(
                row["ci_low"],
                row["ci_high"],
                float(TRUTH[row["model"], float(row["delta"])]["probability"]),
            ),
        )
        for row in rows(ROOT / "src/perp/studies/published.csv")
    ]
    assert [verdicts.count((method, False)) for method in PAPER] == [0, 4, 4]
    assert (len(verdicts), verdicts.count(("crude", None))) == (75, 6)
