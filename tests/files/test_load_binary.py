import io
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import pyguss
from pyguss.channels import rayleigh

H = rayleigh(4, 3, 5, seed=0)


def write_hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, data in datasets.items():
            file[name] = data


def compound(array, names=("real", "imag"), order="<"):
    parts = np.empty(array.shape, [(name, order + "f8") for name in names])
    parts[names[0]], parts[names[1]] = array.real, array.imag
    return parts


def write_matlab_73(path, **variables):
    """MATLAB's layout: its header in a user block, and column-major data."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, data in variables.items():
            file[name] = compound(data.T) if np.iscomplexobj(data) else data.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_netcdf3(path):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, length in zip("tkm", H.shape, strict=True):
            file.createDimension(name, length)
            file.createVariable(name, "i", (name,))[:] = np.arange(length)
        file.createVariable("csi_real", "d", tuple("tkm"))[:] = H.real
        file.createVariable("csi_imag", "d", tuple("tkm"))[:] = H.imag


def write_netcdf4(path):
    write_hdf5(path, csi_real=H.real, csi_imag=H.imag, user=np.arange(4))
    with h5py.File(path, "r+") as file:
        file["user"].make_scale()
        file["csi_real"].dims[1].attach_scale(file["user"])


WRITERS = {
    "plain.npy": lambda path: np.save(path, H),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(H)),
    "big_endian.npy": lambda path: np.save(path, H.astype(">c16")),
    "with_extras.npz": lambda path: np.savez(path, H=H, snr=10.0, gains=np.ones((5, 4))),
    "parts.npz": lambda path: np.savez_compressed(path, H_re=H.real, H_im=H.imag),
    "v5.mat": lambda path: scipy.io.savemat(path, {"H": H, "note": "text", "P": 1.0}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"H": H}, do_compression=True),
    "struct.mat": lambda path: scipy.io.savemat(path, {"run": {"H": H, "snr": 3.0}}),
    "v73.mat": lambda path: write_matlab_73(path, H=H, P=np.ones((1, 1))),
    "v73_parts.mat": lambda path: write_matlab_73(path, Hreal=H.real, Himag=H.imag),
    "complex.h5": lambda path: write_hdf5(path, **{"data/H": H}),
    "big_endian.h5": lambda path: write_hdf5(path, H=compound(H, ("re", "im"), ">")),
    "parts.hdf5": lambda path: write_hdf5(path, H_r=H.real, H_i=H.imag.astype(">f8"), se=[1.0, 2]),
    "group.h5": lambda path: write_hdf5(path, **{"H/real": H.real, "H/imag": H.imag}),
    "classic.nc": write_netcdf3,
    "modern.nc": write_netcdf4,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_array_its_author_saw(name, tmp_path):
    WRITERS[name](tmp_path / name)
    loaded = pyguss.load(tmp_path / name)
    assert loaded.dtype == np.complex128
    assert_array_equal(loaded, H)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_by_name(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    whole = path.read_bytes()
    for size in {0, 3, 100, 130, *np.linspace(0, len(whole) - 9, 12, dtype=int)}:
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=name):
            pyguss.load(path)


def test_the_content_decides_the_format_not_the_suffix(tmp_path):
    write_hdf5(tmp_path / "channel.dat", H=H.astype(np.complex64))
    loaded = pyguss.load(str(tmp_path / "channel.dat"))
    assert loaded.dtype == np.complex64
    assert_array_equal(loaded, H.astype(np.complex64))


@pytest.mark.parametrize("name", ["two.npz", "two.mat", "two.h5", "two73.mat"])
def test_several_plausible_variables_are_listed(name, tmp_path):
    path, arrays = tmp_path / name, {"uplink": H, "downlink": H[0]}
    {
        "two.npz": np.savez,
        "two.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
        "two.h5": write_hdf5,
        "two73.mat": write_matlab_73,
    }[name](path, **arrays)
    with pytest.raises(ValueError, match="variable=") as error:
        pyguss.load(path)
    assert "'uplink' (5, 4, 3)" in str(error.value)
    assert "'downlink' (4, 3)" in str(error.value)
    assert_array_equal(pyguss.load(path, "downlink"), H[0])
    with pytest.raises(ValueError, match=r"no numeric variable 'H'.*uplink"):
        pyguss.load(path, "H")


def test_parts_with_unusual_names_are_joined_on_request(tmp_path):
    np.savez(tmp_path / "h.npz", a=H.real, b=H.imag)
    with pytest.raises(ValueError, match="several variables"):
        pyguss.load(tmp_path / "h.npz")
    assert_array_equal(pyguss.load(tmp_path / "h.npz", "a,b"), H)


def test_parts_of_different_shapes_are_refused(tmp_path):
    write_hdf5(tmp_path / "h.h5", H_r=H.real, H_i=H.imag[0])
    with pytest.raises(ValueError, match="not two parts of one array"):
        pyguss.load(tmp_path / "h.h5")


def test_a_last_axis_of_two_needs_the_option(tmp_path):
    stacked = np.stack([H.real, H.imag], axis=-1)
    np.save(tmp_path / "h.npy", stacked)
    with pytest.raises(ValueError, match="columns="):
        pyguss.load(tmp_path / "h.npy")
    assert_array_equal(pyguss.load(tmp_path / "h.npy", columns="pairs"), H)
    assert_array_equal(pyguss.load(tmp_path / "h.npy", columns="real"), stacked)


def test_packed_netcdf_values_are_scaled(tmp_path):
    write_hdf5(tmp_path / "h.nc", re=np.int16([[2, 4], [6, 8]]), im=np.int16([[0, 1], [2, 3]]))
    with h5py.File(tmp_path / "h.nc", "r+") as file:
        file["re"].attrs["scale_factor"] = 0.5
    assert_array_equal(pyguss.load(tmp_path / "h.nc"), [[1, 2 + 1j], [3 + 2j, 4 + 3j]])


class Bomb:
    def __init__(self, trace):
        self.trace = trace

    def __reduce__(self):
        return self.trace.touch, ()


@pytest.mark.parametrize("name", ["objects.npy", "objects.npz", "plain.pkl"])
def test_nothing_is_ever_unpickled(name, tmp_path):
    objects = np.array([Bomb(tmp_path / "ran")])
    with open(tmp_path / name, "wb") as file:
        {
            "objects.npy": np.save,
            "objects.npz": np.savez,
            "plain.pkl": lambda file, value: pickle.dump(value, file),
        }[name](file, objects)
    with pytest.raises(ValueError, match=name):
        pyguss.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_file_that_declares_more_than_fits_is_refused(tmp_path):
    shape = (10**6, 10**6, 64)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", shape, complex, chunks=(1, 1, 64))[0, 0] = 1
    for name in ("huge.npy", "huge.npz", "huge.h5"):
        with pytest.raises(ValueError, match=rf"{name}.*1000000, 1000000, 64"):
            pyguss.load(tmp_path / name)


@pytest.mark.parametrize(("name", "library"), [("v5.mat", "scipy.io"), ("complex.h5", "h5py")])
def test_a_missing_library_gives_the_install_line(name, library, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=r'pip install "\.\[files\]"'):
        pyguss.load(tmp_path / name)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.npy"):
        pyguss.load(tmp_path / "absent.npy")
    with pytest.raises(ValueError, match="not a regular file"):
        pyguss.load(tmp_path)


@pytest.mark.parametrize("name", ["umi_64users_64ant.npy", "umi_16users_2rx_16ant.npy"])
def test_sionna_files_are_read(name, data_file):
    assert_array_equal(pyguss.load(data_file(name)), np.load(data_file(name)))


def test_an_agora_file_is_read(data_file):
    with h5py.File(data_file("clustered_16x16.hdf5")) as file:
        expected = file["H_r"][()] + 1j * file["H_i"][()]
    assert_array_equal(pyguss.load(data_file("clustered_16x16.hdf5")), expected)


def test_a_ray_traced_file_is_read(data_file):
    path = data_file("raytraced_3users_16ant.mat")
    assert pyguss.load(path).shape == (5000, 3, 16)
    assert_array_equal(pyguss.load(path), scipy.io.loadmat(path)["H_mu_test"])
