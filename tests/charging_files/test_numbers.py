import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, read_sessions
from distsep.tables.cells import first_holders


def table(values, name="energy_wh", separator=";"):
    rows = [f'2024-03-14 18:00{separator}2024-03-14 19:00{separator}"{v}"' for v in values]
    return "\n".join([separator.join(["arrival", "departure", name]), *rows])


@pytest.mark.parametrize(
    ("values", "kwh"),
    [
        (["1.234,5", "7"], [1.2345, 0.007]),
        (["1,234.5", "1,234,567"], [1.2345, 1234.567]),
        (["1 234,5", "1\xa0234", "1'234.5"], [1.2345, 1.234, 1.2345]),
        (["1.234", "7,5", "8,5"], [1.234, 0.0075, 0.0085]),
        (["1,234", "0,500"], [0.001234, 0.0005]),
        (["1.5E+03", "2,5e3", "+500", ",5e3", "25e-1"], [1.5, 2.5, 0.5, 0.5, 0.0025]),
        (["750 Wh", "2 kWh", "0.001MWh", "500"], [0.75, 2, 1, 0.5]),
    ],
)
def test_spellings(sessions, values, kwh):
    assert sessions(table(values), power_kw=1).energy_kwh.tolist() == pytest.approx(kwh, 1e-14)


@pytest.mark.parametrize("value", ["1.2.3", "12,34,5", "1 2", "inf", "1e308", "0x10", "5%", "1_0"])
@pytest.mark.parametrize("separator", ",;")
def test_what_is_no_number(sessions, value, separator):
    with pytest.raises(InputError, match=r"row 3: the energy .* is not a number"):
        sessions(table(["1", value], separator=separator), power_kw=1)


def test_a_mark_that_may_set_off_thousands_stops_until_it_is_told(sessions):
    text = table(["900", "12.345"])
    with pytest.raises(InputError, match=r"row 3: .*'12\.345'.* --decimal"):
        sessions(text, power_kw=1)
    assert sessions(text, power_kw=1, decimal=",").energy_kwh[1] == 12.345
    assert sessions(text, power_kw=1, decimal=".").energy_kwh[1] == pytest.approx(0.012345)


def test_no_vehicle_takes_thousands_of_kwh(sessions):
    read = sessions(table(["6,706", "19,095"], "energy_kwh"), power_kw=1)
    assert read.energy_kwh.tolist() == [6.706, 19.095]
    assert any("decimal comma" in note for note in read.notes)


@pytest.mark.parametrize("others", [["6.706"], ["6.706", "19.095"]])
def test_one_slip_does_not_multiply_the_other_rows(sessions, others):
    with pytest.raises(InputError, match="--decimal"):
        sessions(table([*others, "7,5"], "energy_kwh"), power_kw=1)


@settings(max_examples=40)
@given(st.lists(st.integers(0, 10**9), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_are_read_back(tmp_path_factory, cents, marks):
    texts = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(table(texts, "energy_kwh"))
    read = read_sessions(path, ReadOptions(power_kw=1))
    assert read.energy_kwh.tolist() == [amount / 100 for amount in cents]


@given(st.lists(st.tuples(st.sampled_from(["", "x" * 7, "y" * 70]), st.text("abé", max_size=3))))
def test_repeats_are_found_at_any_length(parts):
    names = [head + tail for head, tail in parts]
    holders = first_holders(pa.array(["sliced off", *names])[1:])
    found = list(range(len(names))) if holders is None else holders.tolist()
    assert found == [names.index(name) for name in names]
