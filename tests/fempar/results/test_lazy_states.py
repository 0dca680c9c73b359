"""States on disk behave as the array that they stand for."""

from pathlib import Path

import numpy as np
import pytest

from fempar.records.lazy_states import LazyStates

VALUES = np.random.default_rng(0).normal(size=(5, 7))


class Source:
    path = Path("run.xdmf")

    def __init__(self):
        self.read = []

    def states(self, indices):
        for i in indices:
            self.read.append(i)
            yield np.append([9.0, 9.0], VALUES[i])


@pytest.fixture
def u():
    return LazyStates(Source(), 5, range(9), float)._narrowed(slice(2, 9))


KEYS = np.s_[
    (0, 3),
    -1,
    np.int64(2),
    1:4,
    ::-2,
    3:3,
    [4, 0, 0],
    [],
    ...,
    (..., 2),
    (1, ...),
    (-1, [0, 2]),
    ([1, 3, 1], [0, 2, 6]),
    ([1, 3], 2),
    np.ix_([3, 1], [0, 2, 4]),
    (slice(None), VALUES[0] > 0),
    (slice(1, None), slice(None, None, 2)),
    VALUES[:, 0] > 0,
    VALUES > 0,
    (slice(None), None),
    (0, ..., 1),
]


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_indexing(u, key):
    np.testing.assert_array_equal(u[key], VALUES[key], strict=True)


EXPRESSIONS = """
len(u); u.shape; u.ndim; u.size; u.T; u.real; u.copy(); np.asarray(u); list(u); np.vstack([u, u]);
u - 273.15; 2 * u; -u; abs(u - u[0]); u > 0; u * u; np.ones(7) - u; np.isfinite(u).all();
u.max(); u.min(axis=0); u.max(axis=-1); np.max(u); np.min(u, axis=1); u.max(axis=1, keepdims=True);
u.sum(); u.mean(); u.mean(axis=0); np.mean(u, axis=1); u.argmax(); u.std(); np.diff(u, axis=0); np.ptp(u);
u @ np.arange(7); np.arange(5) @ u; u @ np.eye(7); np.linalg.norm(u); np.allclose(u, u)
"""


@pytest.mark.parametrize("expression", [text.strip() for text in EXPRESSIONS.split(";")])
def test_ordinary_use(u, expression):
    expected = eval(expression, {"np": np, "u": VALUES})
    np.testing.assert_allclose(eval(expression, {"np": np, "u": u}), expected, rtol=1e-13, strict=True)


def test_only_what_is_asked_for_is_read(u):
    u[-1], u[1:3, 0], u.shape, repr(u)
    assert u._source.read == [4, 1, 2]


def test_mistakes(u):
    with pytest.raises(IndexError):
        u[5]
    with pytest.raises(TypeError, match="read-only"):
        u[0] = 1
    with pytest.raises(TypeError, match="read-only"):
        u -= 1
    with pytest.raises(ValueError, match="read-only"):
        u.fill(0)
