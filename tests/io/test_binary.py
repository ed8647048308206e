"""The forms that hold named arrays: .npz, .npy, .mat and JSON."""

import gzip
import io
import json
import os
import pickle
import re
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

import sparse_kipm as sk
from sparse_kipm.io import memory_budget
from tests.io.samples import DENSE, UB, M, Q, assert_holds, mat_bytes, npz_bytes, put, sparse_parts


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_layout_of_save_npz(tmp_path, layout):
    data = npz_bytes(np.savez_compressed, **sparse_parts(layout), q=Q, ub=UB, notes=np.array([{}]))
    assert_holds(sk.read(put(tmp_path, "p.npz", data)), ub=UB)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("P.NPZ", npz_bytes(**{k.upper(): v for k, v in sparse_parts().items()}, Q=Q[:, None], UB=UB, LB=0)),
        ("dense.npz", npz_bytes(M=M.astype(">f8"), m=4, q=Q.astype("f4"), ub=UB)),
        ("p.json", json.dumps({"M": M.tolist(), "q": Q.tolist(), "ub": ["Infinity", 10, 0.5, np.inf]})),
        (
            "P.MAT",
            mat_bytes(
                {"m": sp.csc_array(M), "Q": Q, "UB": sp.csc_array(UB[:, None]), "Lb": 0, "s": {"a": 1}}
            ),
        ),
        ("packed.mat", mat_bytes({"lcp": {"M": M, "q": Q, "ub": UB}}, do_compression=True)),
        ("old.mat", mat_bytes({"M": sp.csc_array(M), "q": Q, "ub": UB}, format="4")),
    ],
    ids=lambda value: value if str(value).count(".") == 1 and len(value) < 20 else "",
)
def test_keys_types_and_versions(tmp_path, name, data):
    assert_holds(sk.read(put(tmp_path, name, data)), ub=UB)


def test_integer_types_and_padded_names_in_mat(tmp_path, caplog):
    variables = {
        "M": np.uint8([[200, 0], [1, 255]]),
        "q": np.int16([-300, 2]),
        "names": ["a", "long"],
        "u": 1,
    }
    found = sk.read(put(tmp_path, "p.mat", mat_bytes(variables)))
    assert_holds(found, [[200, 0], [1, 255]], [-300, 2])
    assert found.names == ("a", "long")
    assert "u is ignored" in caplog.text


def test_parts_from_several_files(tmp_path):
    np.save(tmp_path / "q.npy", Q)
    path, ub = put(tmp_path, "M.npz", npz_bytes(**sparse_parts())), put(tmp_path, "u.npz", npz_bytes(any=UB))
    assert_holds(sk.read(str(path), q=tmp_path / "q.npy", lb=-1, ub=ub), lb=-1, ub=UB)
    with pytest.raises(sk.InputError, match="holds M but no q"):
        sk.read(path)


def overdeclared():
    header, file = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7,) * 2}
    )
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("M.npy", header.getvalue())
    return file.getvalue()


def altered(**changes):
    return npz_bytes(**sparse_parts() | {"q": Q} | changes)


def with_invalid_tag():
    """The type of the values is out of range, which crashes `loadmat` itself."""
    data = mat_bytes({"M": M, "q": Q})
    return data.replace(struct.pack("=II", 9, M.nbytes), struct.pack("=II", 0xFF09, M.nbytes))


def with_huge_cell_array():
    data = mat_bytes({"M": np.array([["a", "b", "c"]], dtype=object)})
    return data.replace(struct.pack("=IIii", 5, 8, 1, 3), struct.pack("=IIii", 5, 8, 40_000, 40_000))


BAD = {
    "never unpickled": ("p.npz", npz_bytes(M=sp.csr_array(M), q=Q)),
    "damaged": ("p.npz", pickle.dumps(M)),
    "cut short": ("p.npz", altered()[:-40]),
    "declares the shape": ("p.npz", overdeclared()),
    "the limit is": ("p.npz", altered(shape=[10**14] * 2)),
    "not a valid sparse matrix": ("p.npz", altered(indices=np.full(8, 10**6))),
    "cannot have the type": ("p.npz", altered(indices=np.full(8, 0.5))),
    r"q\[1\] is nan": ("p.npz", altered(q=[0, np.nan, 0, 0])),
    "is complex": ("p.npz", altered(data=np.full(8, 1j))),
    "is above": ("p.npz", altered(lb=2, ub=1)),
    "upgrade": ("p.npz", altered(sparse_kipm_format=2)),
    "rename one": ("p.npz", altered(Ub=1, UB=2)),
    "a result, not a problem": ("p.npz", npz_bytes(x=Q, s=Q, status="solved")),
    "no variable M; it holds A, b": ("p.npz", npz_bytes(A=M, b=Q)),
    "q is not a valid sparse matrix": (
        "p.npz",
        npz_bytes(
            M=M,
            **{
                "q/format": "csc",
                "q/shape": [4, 1],
                "q/data": [1.0],
                "q/indices": [10**9],
                "q/indptr": [0, 1],
            },
        ),
    ),
    "Octave's -binary.*-v7": ("p.mat", b"Octave-1-L\0"),
    "cannot be read as a .mat file": ("p.mat", with_invalid_tag()),
    "declares more than the limit": ("p.mat", with_huge_cell_array()),
    "ub is not an array of real numbers": ("p.mat", mat_bytes({"M": M, "q": Q, "ub": UB.astype(object)})),
    "not valid JSON": ("p.json", "[" * 100_000),
}


@pytest.mark.parametrize("said", BAD)
def test_refusals(tmp_path, said):
    with pytest.raises(sk.InputError, match=f"{BAD[said][0]}: .*{said}"):
        sk.read(put(tmp_path, *BAD[said]))


def test_unreadable_paths_and_bad_arguments(tmp_path):
    good = put(tmp_path, "M.csv", DENSE)
    for path, more, said in [
        (tmp_path / "absent.npz", {}, "absent.npz: cannot read"),
        (tmp_path, {}, "cannot read"),
        (3, {}, "path must be"),
        (good, {"q": Q, "index_base": 2}, "index_base"),
        (good, {"q": Q, "decimal": ";"}, "decimal"),
        (good, {"q": [[1], [1, 2]]}, "q is not an array"),
    ]:
        with pytest.raises(sk.InputError, match=said):
            sk.read(path, **more)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("p.csv.gz", gzip.compress(b"0\n" * 2**20)),
        ("p.npz", npz_bytes(np.savez_compressed, M=np.zeros((512, 512)))),
    ],
    ids=["gzip", "npz"],
)
def test_small_files_that_unpack_beyond_the_limit(tmp_path, monkeypatch, name, data):
    monkeypatch.setattr(memory_budget, "memory", lambda: 8 << 20)
    with pytest.raises(sk.InputError, match="the limit is 1 MiB"):
        sk.read(put(tmp_path, name, data))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_the_limit_heeds_a_cap_on_the_process(tmp_path):
    path = put(tmp_path, "M.csv.gz", gzip.compress(b"0\n" * 2**23) * 256)
    code = f"""
import resource, sparse_kipm as sk
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
sk.read({str(path)!r})
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment, timeout=120
    )
    assert re.search(r"InputError: .*the limit is \d+ MiB", done.stderr)
