"""A checkpoint writes each draw once, and survives a write that is cut short."""

import numpy as np
import pytest

import bayesedu as be
from bayesedu.inference.checkpoint import GROWING, Checkpoint

DRAWS = np.arange(300_000.0).reshape(-1, 100)


def save(checkpoint, count, thin=1):
    arrays = {"draws": DRAWS[:count], "state": np.array([count])}
    checkpoint.save(0, {"thin": thin, GROWING: ["draws"]}, arrays)


def test_only_new_draws_are_written(tmp_path, monkeypatch):
    checkpoint, written, write = Checkpoint(tmp_path), [], np.lib.format.write_array

    def counting(file, array, **options):
        written.append(np.asarray(array).nbytes)
        write(file, array, **options)

    monkeypatch.setattr("numpy.lib._npyio_impl.format.write_array", counting)
    for count in range(100, 3001, 100):
        save(checkpoint, count)
    assert DRAWS.nbytes < sum(written) < 1.02 * DRAWS.nbytes
    np.testing.assert_array_equal(Checkpoint(tmp_path).load(0)[1]["draws"], DRAWS)


def test_a_write_that_is_cut_short_is_ignored_and_then_replaced(tmp_path):
    save(Checkpoint(tmp_path), 10)
    [draws] = tmp_path.glob("*.draws")
    draws.write_bytes(draws.read_bytes() + b"\x93NUMPY half")
    resumed = Checkpoint(tmp_path)
    np.testing.assert_array_equal(resumed.load(0)[1]["draws"], DRAWS[:10])
    save(resumed, 25)
    np.testing.assert_array_equal(Checkpoint(tmp_path).load(0)[1]["draws"], DRAWS[:25])


def test_a_longer_run_replaces_the_draws_of_the_shorter(tmp_path):
    checkpoint = Checkpoint(tmp_path)
    save(checkpoint, 50)
    save(checkpoint, 5, thin=2)
    assert len(Checkpoint(tmp_path).load(0)[1]["draws"]) == 5
    assert len(list(tmp_path.glob("*.draws"))) == 1


@pytest.mark.parametrize("left", [0, 200, None])
def test_lost_draws_are_reported(tmp_path, left):
    save(Checkpoint(tmp_path), 10)
    [draws] = tmp_path.glob("*.draws")
    if left is None:
        draws.unlink()
    else:
        draws.write_bytes(draws.read_bytes()[:left])
    with pytest.raises(be.InputError, match="damaged"):
        Checkpoint(tmp_path).load(0)
