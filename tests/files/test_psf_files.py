import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy.io import savemat

from tvrestore import InputError
from tvrestore.files import check_psf_output, read_psf, write_psf

KERNEL = np.array([[0.5, 1, 0.25], [2, 4.5, 0]])


@given(
    kernel=arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1, 1)),
    marks=st.sampled_from(
        [(",", "."), (", ", "."), ("\t", "."), ("   ", "."), (";", "."), (";", ","), ("\t", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "PSF, 0.1 \u00b5m per pixel", "# 3 3", "% from MATLAB", "sep=;"]),
)
def test_text_in_any_dialect(tmp_path, kernel, marks, encoding, newline, title):
    rows = [marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in kernel]
    (tmp_path / "a.csv").write_bytes(newline.join([title, *rows, ""]).encode(encoding))
    np.testing.assert_array_equal(read_psf(tmp_path / "a.csv"), kernel)


@pytest.mark.parametrize(
    "text",
    [
        "   5.0e-01   1.0e+00   2.5e-01\n   2.0e+00   4.5e+00   0.0e+00\n",
        " \tX0\tX1\tX2\n1\t0.5\t1\t0.25\n2\t2\t4.5\t0\n",
        "X0,X1,X2\nY0,0.5,1,0.25\nY1,2,4.5,0\n",
        ",0,1,2\n0,0.5,1,0.25\n1,2,4.5,0\n",
        "0,1,2\n0.5,1,0.25\n2,4.5,0\n",
        '"0,5",1,"0,25"\n2,"4,5",0\n',
        "0,5 1 0,25\n2 4,5 0\n",
        "Kernel;;\n;;\n0,5;1;0,25;\n2;4,5;0;\n",
        "[0.5, 1, 0.25;\n 2, 4.5, 0]",
    ],
)
def test_text_as_programs_save_it(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    np.testing.assert_array_equal(read_psf(tmp_path / "a.txt"), KERNEL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,1\n2,4\n", "line 2 has 2 numbers"),
        ("1,,1\n2,4,2\n", "line 1 has an empty cell"),
        ("x,2,1\n2,4,2\n", "line 1 has 'x'"),
        ("#DIV/0!,2,1\n2,4,2\n", "line 1 has '#DIV/0!'"),
        ("900\t1,200\n5\t7\n", "decimals or thousands"),
        ("only words\n", "no matrix"),
        ("PK\3\4\0\0\10", "not an image"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_psf(tmp_path / "a.csv")


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab_finds_the_matrix(tmp_path, version):
    path = tmp_path / "a.mat"
    for variables in {"blur": KERNEL, "sigma": 2.0, "note": "text"}, {"image": np.eye(4), "PSF": KERNEL}:
        savemat(path, variables, format=version)
        np.testing.assert_array_equal(read_psf(path), KERNEL)
    savemat(path, {"a": KERNEL, "b": KERNEL}, format=version)
    with pytest.raises(InputError, match=r"several matrices \(a, b\)"):
        read_psf(path)


def test_matlab_stacks_have_depth_last(tmp_path):
    savemat(tmp_path / "a.mat", {"h": np.dstack([KERNEL * n for n in range(5)])})
    np.testing.assert_array_equal(read_psf(tmp_path / "a.mat")[4], KERNEL * 4)
    (tmp_path / "b.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match="-v7"):
        read_psf(tmp_path / "b.mat")


def test_a_colour_picture_is_one_plane(tmp_path):
    Image.fromarray(np.array([[[30, 60, 90, 255], [255, 255, 255, 0]]], np.uint8)).save(tmp_path / "a.png")
    assert read_psf(tmp_path / "a.png").tolist() == [[60, 0]]


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".fits", ".mat", ".csv", ".TXT"])
def test_a_saved_psf_comes_back(tmp_path, suffix):
    for kernel in [KERNEL / 7] + [np.arange(27.0).reshape(3, 3, 3)] * (suffix not in (".csv", ".TXT")):
        write_psf(tmp_path / f"a{suffix}", kernel)
        np.testing.assert_array_equal(read_psf(tmp_path / f"a{suffix}"), kernel, strict=True)


def test_a_psf_in_png_uses_the_whole_range(tmp_path):
    write_psf(tmp_path / "a.png", KERNEL / 1e4)
    np.testing.assert_allclose(read_psf(tmp_path / "a.png"), KERNEL / 4.5 * 65535, atol=0.5)
    with pytest.raises(InputError, match=r"\.npy"):
        check_psf_output(tmp_path / "a.jpg")


BELL = np.exp(-np.add.outer(np.arange(-2, 3) ** 2 / 2, np.arange(-3, 4) ** 2 / 5))


@pytest.mark.parametrize("first", [0, 1, -0.3])
@pytest.mark.parametrize("labels", ["row", "column", "both"])
def test_numbers_that_label_rows_or_columns_are_no_light(tmp_path, first, labels):
    table = np.zeros((6, 8))
    table[1:, 1:], table[0, 1:], table[1:, 0] = BELL, first + np.arange(7), first + np.arange(5)
    np.savetxt(tmp_path / "a.csv", table[int(labels == "column") :, int(labels == "row") :], delimiter=",")
    np.testing.assert_array_equal(read_psf(tmp_path / "a.csv"), BELL)


@pytest.mark.parametrize(
    "kernel", [np.arange(20.0).reshape(4, 5), np.array([[0, 1, 0], [1, 4, 1], [2, 1, 0]])]
)
def test_a_ramp_of_light_is_no_label(tmp_path, kernel):
    np.savetxt(tmp_path / "a.txt", kernel)
    np.testing.assert_array_equal(read_psf(tmp_path / "a.txt"), kernel)


@pytest.mark.parametrize("least", [0, 0.2])
def test_a_list_of_coordinates_is_refused(tmp_path, least):
    np.savetxt(tmp_path / "a.csv", np.c_[np.argwhere(least < BELL), BELL[least < BELL]], header="y x value")
    with pytest.raises(InputError, match="lists coordinates"):
        read_psf(tmp_path / "a.csv")
