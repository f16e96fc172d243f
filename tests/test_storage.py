import errno
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from shapes import circle, fibonacci_sphere

import pyvista_sdcpse as sd
from pyvista_sdcpse.operator import VERSION

# The gradient of order 4 on `circle(48)`. Never write it again: it stands for users' old files.
VERSION_1 = Path(__file__).with_name("saved") / "circle_gradient_v1.npz"


@pytest.fixture(scope="module")
def surface():
    return sd.Surface(fibonacci_sphere(300))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "operator.npz"


def same_weights(first, second):
    return first.shape == second.shape and (first.to_scipy() != second.to_scipy()).nnz == 0


def rewrite(path, **changes):
    with np.load(VERSION_1) as arrays:
        merged = dict(arrays) | changes
    np.savez(path, **{name: value for name, value in merged.items() if value is not None})


@pytest.mark.parametrize("name", ["laplace_beltrami", "gradient", "divergence"])
def test_a_loaded_operator_gives_the_same_fields_bit_for_bit(surface, path, name):
    operator = getattr(surface, name)()
    operator.save(path)
    np.testing.assert_array_equal(
        sd.Operator.load(str(path)) @ surface.points, operator @ surface.points, strict=True
    )


@given(st.integers(1, 30), st.integers(1, 3), st.integers(1, 3), st.floats(0, 1))
def test_any_weights_survive_the_round_trip(tmp_path_factory, n, results, arguments, density):
    weights = np.random.default_rng(n).uniform(size=(n * results, n * arguments))
    operator = sd.Operator(weights * (weights < density), (results, arguments))
    path = tmp_path_factory.mktemp("round_trip") / "operator.npz"
    operator.save(path)
    loaded = sd.Operator.load(path)
    assert same_weights(loaded, operator)
    assert not (loaded - operator).to_scipy().count_nonzero()  # refused if the components differ


def test_a_file_of_version_1_still_loads():
    with np.load(VERSION_1) as arrays:
        assert arrays["version"] == 1
    points = circle(48)
    x, y = points.T
    found = sd.Operator.load(VERSION_1) @ x
    np.testing.assert_allclose(found, np.column_stack([y * y, -x * y]), atol=1e-3)


def test_the_file_has_exactly_the_given_name(surface, tmp_path):
    surface.gradient().save(tmp_path / "∇ kernels")
    assert [file.name for file in tmp_path.iterdir()] == ["∇ kernels"]
    assert same_weights(sd.Operator.load(tmp_path / "∇ kernels"), surface.gradient())


def test_saving_again_replaces_the_file(surface, path):
    surface.gradient().save(path)
    surface.divergence().save(path)
    assert same_weights(sd.Operator.load(path), surface.divergence())


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("before", [{}, {"operator.npz": b"the old file"}])
def test_an_interrupted_save_leaves_the_folder_as_it_was(
    surface, path, monkeypatch, failure, before
):
    def write_half(file, **arrays):
        file.write(b"PK\x03\x04 and so on")
        file.flush()
        raise failure

    for name, content in before.items():
        path.with_name(name).write_bytes(content)
    monkeypatch.setattr(np, "savez", write_half)
    with pytest.raises(type(failure)):
        surface.gradient().save(path)
    assert {file.name: file.read_bytes() for file in path.parent.iterdir()} == before


def test_a_missing_file_or_folder_is_named(surface, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        sd.Operator.load(tmp_path / "absent.npz")
    with pytest.raises(FileNotFoundError, match=r"absent.*folder does not exist"):
        surface.gradient().save(tmp_path / "absent" / "operator.npz")


def test_a_file_cut_anywhere_is_called_truncated(path):
    whole = VERSION_1.read_bytes()
    for length in [*range(8), *range(8, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(sd.SurfaceError, match=r"operator\.npz is truncated"):
            sd.Operator.load(path)


def test_a_flipped_bit_never_changes_the_weights_silently(path):
    whole, original = VERSION_1.read_bytes(), sd.Operator.load(VERSION_1)
    for at in range(0, len(whole), 29):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            loaded = sd.Operator.load(path)
        except sd.SurfaceError:
            continue
        assert same_weights(loaded, original)


def test_a_damaged_array_header_is_refused(surface, path):
    surface.gradient().save(path)
    path.write_bytes(path.read_bytes().replace(b"'<f8'", b"'<f4'", 1))
    with pytest.raises(sd.SurfaceError, match="damaged"):
        sd.Operator.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(b"0 0 1\n0 1 0\n"),
        lambda file: pickle.dump(np.eye(3), file),
        lambda file: np.save(file, np.eye(3)),
        lambda file: np.savez(file, points=np.eye(3)),
        lambda file: sparse.save_npz(file, sparse.eye_array(3, format="csr")),
    ],
    ids=["text", "pickle", "npy", "npz", "scipy"],
)
def test_a_foreign_file_is_refused(path, write):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(sd.SurfaceError, match="is not a saved operator"):
        sd.Operator.load(path)


def test_a_newer_file_asks_for_an_upgrade_whatever_else_it_holds(path):
    rewrite(path, version=VERSION + 1, data=None)
    with pytest.raises(sd.SurfaceError, match=rf"version {VERSION + 1}, newer.*Upgrade"):
        sd.Operator.load(path)


@pytest.mark.parametrize(
    "changes",
    [
        {"indptr": None},
        {"version": 0},
        {"shape": (96, 47)},
        {"shape": (98, 48)},
        {"components": (5, 1)},
        {"components": (0, 1)},
        {"data": np.ones(3)},
        {"data": np.array([{}], dtype=object)},
    ],
    ids=str,
)
def test_inconsistent_or_pickled_arrays_are_refused(path, changes):
    rewrite(path, **changes)
    with pytest.raises(sd.SurfaceError, match="damaged"):
        sd.Operator.load(path)
