import pytest

from lvcm_steps import StudyError, fit
from tests.comparing import assert_frame_equal
from tests.data.clean import codes
from tests.samples import cohort, run

VISITS = "id,t,y,age\n1,0,1,\n1,1,2,40\n2,0,3,50\n2,1,4,\n3,0,5,\n"


def test_carry_gives_a_value_to_all_of_a_subjects_rows(read):
    assert read(VISITS, carry=["age"]).frame["age"].fillna(0).tolist() == [40, 40, 50, 50, 0]
    with pytest.raises(StudyError, match=r'row 7: "age" is 51.* subject "2" also has 50'):
        read(VISITS + "2,2,1,51\n", carry=["age"])


def test_dropped_rows_are_named_as_the_cause_and_carry_as_the_cure():
    frame = cohort(waves=5)
    once = frame.assign(g=frame["g"].where(frame["t"] == 0))
    with pytest.raises(StudyError, match=r'Dropped .*"g" is empty.*"carry: \[g\]"'):
        run(once, varying="1 + g")
    whole = frame[frame["id"].isin(once.dropna()["id"])]
    assert_frame_equal(run(once, carry=["g"], size=4).curves, run(whole, size=4).curves)


@pytest.fixture
def joined(read, tmp_path):
    def joined(baseline, **keys):
        (tmp_path / "baseline.csv").write_text(baseline)
        return read(VISITS, join={"path": str(tmp_path / "baseline.csv"), **keys})

    return joined


def test_join_matches_ids_in_any_order(joined):
    dataset = joined("who;arm\n3;c\n1;a\n2;b\n", subject="who")
    assert ("".join(dataset.frame["arm"]), codes(dataset)) == ("aabbc", ["joined"])


def test_join_reports_unmatched_and_repeated_ids(joined):
    dataset = joined("id,arm,bmi\n1,a,20\n1,a,21\n2,b,22\n9,c,23\n")
    assert dataset.frame["arm"].fillna("-").tolist() == list("aabb-")
    assert dataset.origin.notices[0].message == (
        'baseline.csv has no row for 1 subject ("3"); and more than one row for 1 subject ("1"); and a row, but the '
        'data have none, for 1 subject ("9").'
    )
    with pytest.raises(StudyError, match='subject "1" more than one value'):
        dataset.column("bmi", "test")


def test_a_column_in_both_files_is_refused_only_if_they_disagree(joined):
    assert joined("id,age\n1,40\n2,50\n3,60\n").frame["age"].tolist() == [40, 40, 50, 50, 60]
    with pytest.raises(StudyError, match="has other values for it"):
        joined("id,age\n1,41\n2,50\n").column("age", "test")
    with pytest.raises(StudyError, match='"007" is not "7"'):
        joined("id,arm\n001,a\n002,b\n")


def test_a_wide_table_needs_no_ids():
    long = cohort(waves=4)
    wide = long.pivot_table("y", "id", "t").set_axis([f"y{visit}" for visit in range(4)], axis=1)
    keys = {"method": "gee", "response": "y", "varying": "1", "size": 4, "bootstrap": 0}
    numbered = long.assign(t=long["t"].rank(method="dense") - 1)
    assert_frame_equal(fit(wide, time="t", wide=["y"], **keys).curves, run(numbered, **keys).curves)
