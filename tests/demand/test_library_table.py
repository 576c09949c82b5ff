import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.demand.library_table import read_library


def read(tmp_path, content):
    (tmp_path / "library").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_library(tmp_path / "library")


@pytest.mark.parametrize(
    "content",
    [
        "name,requests,size\nCafé tour,1200,12500000\nnotes,0,250000\n",
        "Café tour,1200,12.5 MB\nnotes,0,250kB\n",
        "Size (MB)\tid\tFile Name\tViews\n12.5\t1\tCafé tour\t1200\n2 Mbit\t2\tnotes\t0\n".encode("utf-16"),
        "Top files;;\n\nfile;request_count;sizeMB\nCafé tour;1.200;12,5\n;;\nnotes;0;0,25\n".encode("cp1252"),
        'title,hits,size\n,,kB\nCafé tour,"1,200","12,500.0"\nnotes,0,250\n',
    ],
)
def test_one_library_in_many_spellings(tmp_path, content):
    library = read(tmp_path, content)
    names, requests, sizes = library.names, library.requests, library.sizes
    assert (names, requests.tolist(), sizes.tolist()) == (["Café tour", "notes"], [1200, 0], [12.5e6, 250e3])


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_names_stay_text_and_sizes_are_optional(tmp_path, write):
    names = ["=1+1", "007", "7", "NA", "<script>", "#1 hit", "../a", 'a, "b"']
    write(pd.DataFrame({"name": names, "requests": range(8)}), tmp_path / "library", index=False)
    library = read_library(tmp_path / "library")
    assert (library.names, library.requests.tolist(), library.sizes) == (names, list(range(8)), None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,requests\n", "lists no files"),
        ("what,how\nx,1\n", "cannot find the columns"),
        ("name,requests\nx,0\n", "no file has any requests"),
        ("name,requests\nx,1\ny,-1\n", "line 3: the request count must be 0 or more"),
        ("name,requests\nx,1\ny,many\n", "line 3: .*'many'"),
        ("name,requests\nx,1\nx,2\n", "line 3: 'x' is already listed in line 2"),
        ("name,requests\nx,1\ny,2\nTotal,3\n", "line 4: 'Total' is the sum"),
        ("name,requests,size\nx,1,3 miles\n", "line 2: .*'3 miles'"),
        ("name,requests,size\nx,1,0\n", "line 2: the size must be above 0"),
        ("name;requests\nx;1.200\n", "set decimal"),
    ],
)
def test_bad_tables_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize("kind", [TypeError, InputError])
def test_an_unknown_keyword_is_a_type_error_and_an_input_error(kind):
    with pytest.raises(kind, match="did you mean 'columns'"):
        read_library("library.csv", colums="file,count")
