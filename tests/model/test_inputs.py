"""Any array is read right, and complex ones in place."""

import sys

import numpy as np
import pytest

import pyguss
from pyguss.channels import rayleigh
from support import assert_identical, run_python


def unaligned(H):
    raw = np.empty(H.nbytes + 1, dtype=np.uint8)
    view = raw[1:].view(H.dtype).reshape(H.shape)
    view[...] = H
    return view


def record_field(H):
    records = np.zeros(H.shape, dtype=[("flag", "u1"), ("h", H.dtype)])
    records["h"] = H
    return records["h"]


LAYOUTS = {
    "fortran": np.asfortranarray,
    "transposed": lambda H: H.transpose(1, 0, 3, 2),
    "sliced": lambda H: H[:, ::2, 1::2, :-1],
    "reversed": lambda H: H[::-1, ::-1, ::-1, ::-1],
    "broadcast": lambda H: np.broadcast_to(H[0, :, None, :, :], (3, 4, 9, 5)),
    "broadcast rows": lambda H: np.broadcast_to(H[:, :, :1], H.shape),
    "unaligned": unaligned,
    "record field": record_field,
    "swapped bytes": lambda H: H.astype(H.dtype.newbyteorder()),
}


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_memory_layout_gives_the_same_result(layout, dtype):
    H = LAYOUTS[layout](rayleigh(9, 5, (2, 3), seed=1).astype(dtype))
    plain = np.array(H, dtype=complex, order="C")
    assert_identical(pyguss.select(H, 20.0), pyguss.select(plain, 20.0))
    assert (plain == H).all()


def test_a_read_only_memory_map_is_accepted(tmp_path):
    H = rayleigh(9, 5, 4, seed=2)
    np.save(tmp_path / "h.npy", H)
    mapped = np.load(tmp_path / "h.npy", mmap_mode="r")
    assert_identical(pyguss.select(mapped, 20.0), pyguss.select(H, 20.0))


class Tensor:
    """Behaves as PyTorch's does when it has a gradient and a pending conjugate."""

    def __init__(self, values, steps=()):
        self.values, self.steps = values, steps

    def detach(self):
        return Tensor(self.values, (*self.steps, "detach"))

    def resolve_conj(self):
        return Tensor(self.values, (*self.steps, "conj"))

    def resolve_neg(self):
        return self

    def __array__(self, dtype=None, copy=None):
        assert {"detach", "conj"} <= set(self.steps)
        return self.values


class OnlyDLPack:
    def __init__(self, values):
        self.values = values

    def __dlpack__(self, *arguments, **options):
        return self.values.__dlpack__(*arguments, **options)

    def __dlpack_device__(self):
        return self.values.__dlpack_device__()


@pytest.mark.parametrize(
    "convert",
    [
        *(
            lambda H, t=t: H.astype(t)
            for t in ("i1", "u2", ">i4", "i8", "f2", "f4", ">f8", "g", "G")
        ),
        np.ndarray.tolist,
        np.ma.masked_array,
        Tensor,
        OnlyDLPack,
    ],
)
def test_other_dtypes_and_array_types_are_converted(convert):
    H = np.random.default_rng(3).integers(0, 9, (2, 7, 4))
    assert_identical(pyguss.select(convert(H), 5), pyguss.select(H + 0j, 5))


@pytest.mark.parametrize("kind", ["float16", "bfloat16", "complex32", "complex64"])
@pytest.mark.filterwarnings("ignore:ComplexHalf")
def test_pytorch_half_precision_and_lists_with_gradients_are_accepted(kind):
    torch = pytest.importorskip("torch")
    parts = np.random.default_rng(3).integers(0, 9, (2, 3, 7, 4))
    H = parts[0] + 1j * parts[1] if "complex" in kind else parts[0]
    tensor = torch.tensor(H).to(getattr(torch, kind)).requires_grad_()
    for given in (tensor, list(tensor), [tuple(matrix) for matrix in tensor]):
        assert_identical(pyguss.select(given, 5), pyguss.select(H + 0j, 5))
        slot = pyguss.Scheduler(7, 5).step(given)
        assert np.allclose(pyguss.evaluate(given, slot), slot.rates, atol=1e-4)
        assert pyguss.schedule(given, 5, progress=False)["guss"].cell_throughput > 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
def test_complex_arrays_are_not_copied(dtype, tmp_path):
    code = f"""
        import re, numpy as np, pyguss
        def peak():
            return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
        H = np.ones((20, 50, 128, 128), "{dtype}")
        mapped = np.memmap({str(tmp_path / "h.bin")!r}, H.dtype, "w+", shape=H.shape)
        mapped[...] = H
        frozen = H.view()
        frozen.flags.writeable = False
        before = peak()
        for view in (H, H.ravel().reshape(H.shape, order="F"), H.swapaxes(2, 3), H[:, :, ::2],
                     H[::-1, :, ::-1, ::-1], np.broadcast_to(H[0, 0], H.shape), frozen, mapped):
            assert pyguss.select(view, 1.0, max_users=1, threads=2).sum_rate.min() > 7
        pyguss.select(H[..., None], 1.0, max_users=1, axes="batch subcarrier tx user rx")
        print((peak() - before) / H.nbytes)
    """
    assert float(run_python(code)) < 0.15
