import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from mobicache.base.errors import InputError
from mobicache.contacts.rate_matrix import matrix_or_trace, read_rate_matrix
from tests.contacts.readers.writers import save

RATES = [[0, 0.01, np.inf], [0.02, 0, 0], [0.002, 0.005, 0]]


@pytest.mark.parametrize("ids", [[4, 9, 7], ["=1+1", "007", "NA"], ["<script>", "a, b", "#3"]])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_as_pandas_writes_it(tmp_path, ids, header, index, style):
    pd.DataFrame(RATES, ids, ids).to_csv(tmp_path / "m", header=header, index=index, **style)
    read_ids, rates = read_rate_matrix(tmp_path / "m")
    assert (read_ids.tolist(), rates.tolist()) == (ids if header or index else [0, 1, 2], RATES)
    assert matrix_or_trace(tmp_path / "m")[0] == "matrix"


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (",0.01,inf\n0.02,,0\n0.002,0.005,\n", [0, 1, 2]),
        (",4,7,9\n4,,0.01,Inf\n7,0.02,,0\n9,0.002,0.005,\n", [4, 7, 9]),
        (",4.0,7.0,9.0\n4,,0.01,Inf\n7,0.02,,0\n9,0.002,0.005,\n", [4, 7, 9]),
        ("Rates per second\n\nid,Z,X,Y\nx,∞,-,0.01\ny,0,0.02,-\nz,NaN,2e-3,0.005\n", ["x", "y", "z"]),
        ("  x y z\nx 0 0.01 inf\ny 0.02 0 0\nz 0.002 0.005 0\n", ["x", "y", "z"]),
        ("# saved by NumPy\n0.0e+00 1.0e-02 inf\n2.0e-02 0.0e+00 0.0e+00\n2.0e-03 5.0e-03 0.0e+00\n", [0, 1, 2]),
    ],
)
def test_as_people_type_it(tmp_path, text, ids):
    read_ids, rates = read_rate_matrix(save(tmp_path, text))
    assert (read_ids.tolist(), rates.tolist()) == (ids, RATES)
    assert matrix_or_trace(tmp_path / "trace")[0] == "matrix"


@pytest.mark.parametrize("users", [1, 2, 6, 9, 300])
def test_any_size(tmp_path, users):
    rates = np.random.default_rng(users).random((users, users)) * (1 - np.eye(users))
    np.savetxt(tmp_path / "m", rates)
    assert matrix_or_trace(tmp_path / "m")[0] == "matrix"
    np.testing.assert_array_equal(read_rate_matrix(tmp_path / "m")[1], rates)


def test_numpy_and_scipy_files(tmp_path):
    np.save(tmp_path / "m.npy", np.array(RATES) + np.eye(3))
    sp.save_npz(tmp_path / "m.npz", sp.csc_array(RATES))
    assert read_rate_matrix(tmp_path / "m.npy")[1].tolist() == RATES
    ids, rates = read_rate_matrix(tmp_path / "m.npz")
    assert isinstance(rates, sp.csr_array)
    assert (ids.tolist(), rates.toarray().tolist()) == ([0, 1, 2], RATES)
    assert {matrix_or_trace(tmp_path / name)[0] for name in ("m.npy", "m.npz")} == {"matrix"}


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]], object), "not an array of numbers"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        (np.ones((2, 2), complex), "real numbers"),
        (np.array([[0, np.nan], [1, 0]]), r"rates\[0, 1\]"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, array, cause):
    np.save(tmp_path / "m.npy", array, allow_pickle=True)
    with pytest.raises(InputError, match=cause):
        read_rate_matrix(tmp_path / "m.npy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0.1,0.2\n0.1,0,0.3\n", "2 rows of up to 3 cells"),
        ("0,0.1\n-0.1,0\n", "line 2: the rate from 1 to 0 must be 0 or more"),
        ("0,0.1,0.2\n0.1,0,\n0.1,0.2,0\n", "line 2: .*got nothing"),
        ("0,0.1,0.2\n0.1,0,fast\n0.1,0.2,0\n", "line 2: .*'fast'"),
        ("id,p,q\np,0,0.1\nr,0.1,0\n", "'r' has a row but no column"),
        (",4,7\n4,,0.1\n8,0.1,\n", "'8' has a row but no column"),
        ("p,p\n0,0.1\n0.1,0\n", "'p' appears twice"),
        (",1,2\n1,,3\n2,3,\n", "ids or rates"),
        ("0,1,2,3\n1,0,.1,.2\n2,.1,0,.3\n3,.2,.3,0\n", "ids or rates"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_rate_matrix(save(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "kind", "why"),
    [
        ("20 1 2\n40 1 2\n60 1 2\n80 2 3\n99 1 3\n", "trace", "not a square"),
        ("20 1 2\n40 1 2\n60 2 3\n", "trace", "diagonal is filled"),
        ("0 1 2\n20 0 3\n40 2 0\n", "matrix", "diagonal is 0"),
        ("a,b,start,end\n1,2,0.5,9\n1,3,0.5,9\n2,3,4,9\n", "trace", "header"),
        ("0.0 1.5 1.5 9.0 2.5 2.5 " + "9.5 1.0 1.0 " * 30 + "\n", "trace", "not a square"),
    ],
)
def test_a_matrix_is_told_from_a_trace(tmp_path, text, kind, why):
    told, sentence = matrix_or_trace(save(tmp_path, text))
    assert told == kind
    assert why in sentence


def test_what_fits_both_is_refused(tmp_path):
    with pytest.raises(InputError, match="could be a rate matrix or a haggle trace"):
        matrix_or_trace(save(tmp_path, "1 0.5 1 2\n1 1 1 2\n1 2 1 2\n1 2 2 3\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,a,b\n,1/h,1/h\na,0,0.5\nb,0.5,0\n", "line 2 has no id and no rates"),
        ("id,a,b\n,0,0.5\n,0.5,0\n", "the column 'id' is empty"),
    ],
)
def test_a_row_of_units_and_a_column_without_ids_are_named_as_the_cause(tmp_path, text, cause):
    (path := tmp_path / "rates.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_rate_matrix(path)
