import pytest

PATIENTS = "id,t,sex,age,dtype,none\n1,0,M,50,,\n2,0,M,30,LOCF,\n3,0,F,60,WOCF,\n4,0,M,,,\n5,0,,70,LOCF,\n"


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ('sex == "M" & age > 40', "1"),
        ('sex == "M" && age > 40', "1"),
        ('sex == "F" | age < 40', "23"),
        ('sex == "M" or age > 65', "1245"),
        ("not age > 40", "2"),
        ("age^2 > 3000", "35"),
        ('dtype != "LOCF"', "134"),
        ('"LOCF" != dtype', "134"),
        ('not dtype == "LOCF"', "134"),
        ('~(dtype == "LOCF") & (age > 40)', "13"),
        ('dtype not in ["LOCF", "WOCF"]', "14"),
        ('~dtype.isin(["LOCF", "WOCF"])', "14"),
        ('~dtype.str.contains("OCF")', "14"),
        ('dtype.str.lower() != "locf"', "134"),
        ('dtype == ""', "14"),
        ('dtype != ""', "235"),
        ("dtype.isna()", "14"),
        ('dtype.fillna("none") == "none"', "14"),
        ('dtype < "M"', "25"),
        ('none != "LOCF"', "12345"),
        ('sex == "M" and dtype != "a & b"', "124"),
    ],
)
def test_conditions(read, condition, kept):
    assert "".join(read(PATIENTS, keep=condition).frame["id"]) == kept


def test_the_blanks_that_are_kept_are_counted(read):
    assert 'It kept 1 row in which "sex" is blank' in read(PATIENTS, keep='sex != "F"').origin.notices[0].message


def test_a_derived_column_stays_empty_where_its_label_is(read):
    frame = read(PATIENTS, derive={"older_man": 'sex != "F" & age > 40'}).frame
    assert frame["older_man"].fillna(-1).tolist() == [1, 0, 0, -1, -1]
