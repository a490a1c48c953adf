"""Model and data files, as people save them."""

import codecs

import pytest

import perp
from perp.reading.datafile import DataFile
from perp.reading.table import Request

MODEL = "kind: ruin  # café\nreturns: {file: data.csv, column: return}\noutflow: 1\n"
CLEAN = "year,return,note\n2001,0.125,é\n2002,-0.25,\n2003,1500.5,x\n"
VALUES = [0.125, -0.25, 1500.5]


def column(tmp_path, content, name="return", decimal=None):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return DataFile(path).column(Request(name, decimal)).values.tolist()


def load(tmp_path, content):
    (tmp_path / "data.csv").write_text(CLEAN, encoding="utf-8")
    path = tmp_path / "model.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return perp.load_model(path)


ENCODED = [
    lambda text: codecs.BOM_UTF8 + text.encode(),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
    lambda text: text.encode("cp1252"),
    lambda text: text.replace("\n", "\r\n").encode(),
    lambda text: text.replace("\n", "\r").encode(),
]


@pytest.mark.parametrize("encode", ENCODED)
def test_any_encoding_or_line_end(tmp_path, encode):
    assert column(tmp_path, encode(CLEAN)) == VALUES
    assert perp.tail_index(load(tmp_path, encode(MODEL))) == perp.tail_index(load(tmp_path, MODEL))


@pytest.mark.parametrize(
    "content",
    [
        "year;return\n2001;0,125\n2002;-0,25\n2003;1.500,5\n",
        "sep=;\nyear;return\n2001;12,5%\n2002;-25 %\n2003;150050%",
        'year,return\n2001,"0,125"\n2002,"-0,25" \n2003,"1500,5"\n',
        'year,return\n2001,0.125\n2002,(0.25)\n2003,"1,500.5"\n',
        "Year\t RETURN \n2001\t 0.125\n\n2002\t−0.25\xa0\n\t\n2003\t1.5005E+03\n",
        "Annual return, by year\n\nyear,return,,\n2001,0.125,,\n,,,\n2002,-0.25,,\n2003,1500.5,,\n",
        "Return\nyear,return\n2001,0.125\n2002,-0.25\n2003,1500.5\n",
        "return\n0,125\n-0,25\n1500,5\n",
        'note,return\n"two\nlines",0.125\n"a ""b""",-0.25\n,1500.5\n',
    ],
)
def test_spreadsheet_forms_give_the_same_numbers(tmp_path, content):
    assert column(tmp_path, content) == VALUES


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("year,return\n2001,0.1\n2002,\n", "line 3: the cell in column 'return' is missing"),
        ("year,return\n2001,0.1\n2002\n", "line 3: this row has 1 cell"),
        ("year,return\n2001,0.1\n2002,n/a\n", "line 3: 'n/a' .* not a number"),
        ("year,return\n2001,nan\n", "line 2: 'nan' .* not a number"),
        ("year,return\n2001,3/4\n", "line 2: '3/4' .* not a number"),
        ("year,return\n2001,0,1\n", "line 2: .*decimal commas"),
        ("year;return\n2001;1,234\n2002;2,500\n", "line 2: '1,234' is ambiguous"),
        ("year;return\n2001;0,1\n2002;0.2\n", "line 3: .*different decimal marks"),
        ("year,return\n2001,5%\n2002,7\n", "line 3: '7' has no percent sign"),
        ("year,return\n2001,0.1\nTotal,0.1\n", "line 3: .*total"),
        ("year,return,Return\n2001,1,2\n", "line 1: two columns"),
        ("year,retrun\n2001,1\n", "line 1: unknown column 'return'. Did you mean 'retrun'"),
        ("year,return\n", "0 rows"),
        ("2001,0.1\n", "no header"),
        ('year,return\n2001,"0.1\n2002,0.2\n', "line 2: a quoted cell"),
        ("year,return\n2001,oops\n2002,0.1\nyear,return\n2003,0.2\n", "line 2: 'oops'"),
        ('return\n0.1\n""\n0.2\n', "line 3: .*missing"),
        (b"PK\x03\x04....", "workbook"),
    ],
)
def test_a_doubtful_row_is_never_guessed_or_dropped(tmp_path, content, words):
    with pytest.raises(perp.PerpError, match=f"data.csv.*{words}"):
        column(tmp_path, content)


def test_the_decimal_key_settles_an_ambiguous_file(tmp_path):
    content = "year;return\n2001;1,234\n"
    assert column(tmp_path, content, decimal=",") == [1.234]
    assert column(tmp_path, content, decimal=".") == [1234]


@pytest.mark.parametrize("alpha", ["3/4", "0.75", "75%", "7.5e-1", "0,75", "'0.75'", "  .75  "])
def test_numbers_and_keys_as_people_type_them(tmp_path, alpha):
    model = load(
        tmp_path, f"---\nKind: ARCH\nAlpha0: 1e-5\n\nalpha1: {alpha}\nof: Squared Return\n"
    )
    assert perp.tail_index(model) == pytest.approx(1.455975164)


def test_names_that_yaml_would_take_for_something_else_stay_names(tmp_path):
    text = """kind: perpetuity
states:
  - &first {name: no, discount: 0.5, reward: 010}
  - {<<: *first, name: 1.10}
transition: [[0, 1], [1, 0]]
start: no
"""
    model = load(tmp_path, text)
    assert model.states == ("no", "1.10")
    assert [r.estimate for r in perp.tail_probability(model, [9.9, 10.1])] == [1, 0]


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 8}]\n" for k in range(12)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "kind: arch\nalpha0: 1\nalpha: 0.5\nof: loss",
            "line 3: alpha: unknown key 'alpha'. Did you mean 'alpha",
        ),
        ("kind: arch\nalpha0: 1\nalpha0: 2", "line 3: .*twice"),
        ("kind: arch\nalpha0: 1,000\nalpha1: 0.5\nof: loss", "line 2: alpha0: .*decimal point"),
        ("kind: arch\nalpha0:\nalpha1: 0.5\nof: loss", "line 2: alpha0: this key has no value"),
        ("kind: arch\nalpha0: 1\nalpha1: 0.5", "'of' is missing"),
        (
            "kind: perpetuity\nreward: 1\ndiscount:\n  law: gama",
            "line 4: discount.law: .*Did you mean 'gamma'",
        ),
        (
            "kind: perpetuity\nreward: 1\ndiscount: {law: chi2}",
            "line 3: discount: the key 'df' is missing",
        ),
        (
            "kind: perpetuity\nreward: 1\ndiscount: {values: [0,5, 0,7]}",
            "line 3: is 0,7 one number or two",
        ),
        (
            "kind: perpetuity\nreward: 1\ndiscount: {law: uniform, scale: 0,5}",
            "line 3: .*decimal point",
        ),
        (
            "kind: ruin\noutflow: 1\nreturns: {file: none.csv, column: r}",
            "line 3: returns: .*none.csv: no such file",
        ),
        ("kind: ruin\noutflow: 1\nreturns:\n\tlaw: t", "line 4: .*not tabs"),
        ("kind: !!python/object/apply:os.getcwd []", "line 1: the tag .* is not allowed"),
        (
            "kind: arch\nalpha0: __import__('os')\nalpha1: 0.5\nof: loss",
            "line 2: alpha0: expected a number",
        ),
        ("kind: " + "[" * 5000, "limit of 20 levels"),
        (BOMB, "limit of 1,000,000 entries"),
        ("a: &a [*a]", "no finished anchor"),
        ("#" * (4 * 2**20 + 1), "limit of 4 MB"),
        ("", "found 0"),
        ("- 1", "starting with `kind"),
    ],
    ids=range(19),
)
def test_a_bad_model_file_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(perp.PerpError, match=f"model.yaml.*{words}"):
        load(tmp_path, text)


def test_a_return_of_minus_100_percent_is_traced_to_its_row(tmp_path):
    (tmp_path / "bad.csv").write_text("year,return\n2001,5%\n\n2002,-100%\n")
    with pytest.raises(perp.PerpError, match=r"bad.csv, line 4.*-100%"):
        load(tmp_path, MODEL.replace("data", "bad"))
