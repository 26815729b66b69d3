"""What intervals and tests cost on 32 channels, counted in estimates."""

from functools import partial

import jax

import jaxlsw as lsw

from . import gram_peer
from .large import LEVELS, SIZES, estimate, recording
from .report import Report, duration
from .timing import warm

REPLICATES = 199


def run(report: Report) -> None:
    jax.config.update("jax_enable_x64", True)
    channels, length, stride = SIZES[0]
    x, key = recording(channels, length), jax.random.key(0)
    s, peer = estimate(x, stride), partial(gram_peer.estimate, x, "db4", LEVELS, stride, False)
    cycles = partial(lsw.bootstrap, key, s, statistic=lsw.coherence)
    works = {
        "A bootstrap cycle of coherence": (partial(cycles, 50), 50),
        'The same, `"percentile"`': (partial(cycles, 10, method="percentile"), 10),
        "A surrogate of the link test": (partial(lsw.coherence_test, key, s), REPLICATES),
        "`confidence_interval` of coherence": (
            partial(lsw.confidence_interval, s, statistic=lsw.coherence),
            1,
        ),
    }
    rows = []
    for name, (work, count) in works.items():
        each = warm(work, repeats=1 if count > 1 else 5)[0] / count
        ours, numpy = warm(partial(estimate, x, stride), peer)
        rows.append([name, duration(each), f"{each / ours:.2f}", f"{each / numpy:.2f}"])
    report.table("resampling", ["Work", "Time", "In estimates", "In NumPy's estimates"], rows)
