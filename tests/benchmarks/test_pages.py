"""One section of a measured page can be rewritten alone."""

from benchmarks.pages import updated

TEMPLATE = "# T\n\nMachine: {machine}.\n\n## A\n\nNew {a}\n\n## B\n\nNew {b}\n\n## Notes\n\nNew\n"
PAGE = "# T\n\nMachine: m.\n\n## A\n\nOld {1}\n\n### Part\n\n2\n\n## B\n\nOld 3\n\n## Gone\n\n4\n"


def test_other_measured_sections_stay_as_they_stand():
    page = updated(TEMPLATE, PAGE, {"machine": "m", "b": 5})
    assert page == PAGE.replace("Old 3\n\n## Gone\n\n4", "New 5\n\n## Notes\n\nNew")


def test_a_section_from_another_machine_says_so_until_it_is_measured_again():
    page = updated(TEMPLATE, PAGE, {"machine": "other", "b": 5})
    assert "2\n\nMeasured on: m.\n\n## B" in page
    assert updated(TEMPLATE, page, {"machine": "other", "b": 5}) == page
    assert "Measured on" not in updated(TEMPLATE, page, {"machine": "other", "a": 6})
