import itertools

import numpy as np

from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import bind, kernel
from mhe_ros.jit.lanes import transpose, zeros
from mhe_ros.jit.views import Matrix


class Pair(Record):
    source: Matrix
    target: Matrix


@kernel
def transpose_pair(pair: Pair, rows: int, columns: int) -> None:
    transpose(pair.target, pair.source, rows, columns)


def test_a_transpose_of_any_size_writes_its_block_alone():
    pair = Pair(source=np.random.default_rng(0).normal(size=(10, 16)), target=zeros(13, 12))
    run = bind(transpose_pair, pair)
    for rows, columns in itertools.product(range(11), range(14)):
        expected = np.full_like(pair.target, 7.0)
        pair.target[:], expected[:columns, :rows] = 7.0, pair.source[:rows, :columns].T
        run(rows, columns)
        assert np.array_equal(pair.target, expected)
