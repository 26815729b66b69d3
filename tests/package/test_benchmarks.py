"""The peers compute what the package does, so their times can be compared."""

import jax
import numpy as np
import pytest

import jaxlsw as lsw
from benchmarks.numpy_peer import NumpyPeer

from ..support import AS_R, KEY, assert_close, correlated


@pytest.mark.slow
def test_the_numpy_peer_estimates_and_simulates_as_we_do():
    x, peer = correlated(64, 3), NumpyPeer("db2", 64, 3)
    s = lsw.estimate(x, "db2", **AS_R)
    assert_close(peer.estimate(x.T[None])[0], s.values, 1e-7)
    z = np.asarray(jax.random.normal(KEY, (6, 64, 3))).swapaxes(1, 2)
    transfer = np.asarray(lsw.transfer(s)).transpose(0, 2, 3, 1)
    assert_close(peer.simulate(transfer, z[None])[0].T, lsw.simulate(KEY, s), 1e-10)
    lower, median, upper = peer.bootstrap(np.asarray(s.values), 9)
    assert (lower <= median).all() and (median <= upper).all()
