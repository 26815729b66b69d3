"""Every choice of route and of block size. They follow from the shapes and the platform alone.

No choice changes an answer beyond rounding. docs/architecture.md gives what each route gains, and
its thresholds are crossovers that were measured on a CPU of two cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from .machine import cpu_cores, memory_limit

_FORCED: dict[str, bool] = {}


@contextmanager
def forced(**routes: bool) -> Iterator[None]:
    """Give these functions of the module a fixed answer, for a test or a benchmark."""
    before = dict(_FORCED)
    _FORCED.update({globals()[name].__name__: taken for name, taken in routes.items()})
    jax.clear_caches()
    try:
        yield
    finally:
        _FORCED.clear()
        _FORCED.update(before)
        jax.clear_caches()


def forced_routes() -> dict[str, bool]:
    return dict(_FORCED)


def on_cpu(*trees: object) -> bool:
    """Whether work on these arrays, or else new work, runs on a CPU.

    A trace cannot know where it will run, so this may only guide speed. What is unsafe on a CPU
    goes through `lax.platform_dependent`.
    """
    if "on_cpu" in _FORCED:
        return _FORCED["on_cpu"]
    for leaf in jax.tree.leaves(trees):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and leaf.committed:
            return next(iter(leaf.devices())).platform == "cpu"
    chosen = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(chosen, "platform", chosen) == "cpu"


def budget(cpu: int) -> int:
    """Numbers in one block: `cpu` for the caches, or what an accelerator's memory allows."""
    # Up to 16 arrays of eight-byte numbers are alive in a block, and it may take a quarter.
    return cpu if on_cpu() else int(min(memory_limit() / (4 * 16 * 8), 2**29))


def block_size(total: int, most: float) -> int:
    """The size of equal blocks, none above `most` (or 1), that cover `total` items."""
    blocks = -(-total // max(1, int(most)))
    return -(-total // blocks)


def points_in_tile(count: int, step: int, shared: int, samples: int) -> int:
    """How many of `count` points, `step` apart, make a tile of about so many samples.

    A tile is at least twice the samples that are `shared` with its neighbours, and every thread
    gets as many tiles.
    """
    tiles = count * step // max(samples, 2 * (shared + step))
    return block_size(count, -(-count // max(tiles - tiles % workers(), 1)))


def steps_in_a_trip() -> int:
    """For loops of small steps. An accelerator waits on each trip; a CPU would wait to compile."""
    return 1 if on_cpu() else 8


def workers(each: float = 0) -> int:
    """Threads for blocks that hold `each` bytes: one to a core, within half of the memory."""
    cores = cpu_cores()
    return cores if each * cores < 2**26 else int(min(max(memory_limit() / 2 / each, 1), cores))


def threads(*trees: object) -> bool:
    """Eager blocks on our own threads, as XLA hardly divides work that stays in the cache.

    NumPy then joins them, which takes no program and no call of one for each.
    """
    return _FORCED.get("threads", on_cpu(trees))


def elementwise(order: int) -> bool:
    """Algebra on many small matrices as arithmetic on long rows of entries, and not by LAPACK."""
    return _FORCED.get("elementwise", order <= 8)


def gram_products(rows: int, channels: int, stride: int, width: int, moving: bool) -> bool:
    """Windows of d dᴴ as matrix products, and not as moving sums of each entry.

    `rows` counts trials times channels. A product for each window costs its `width`, and `moving`
    says that the kernel is a chain of moving averages, whose cost hardly grows with that.
    """
    quicker = width <= 64 * stride or (stride >= 4 and not moving)
    return _FORCED.get("gram_products", channels > 1 and stride * rows >= 96 and quicker)


def local_transform(span: int, length: int) -> bool:
    """Filter only the `span` of samples that a tile depends on, and not the whole series."""
    return _FORCED.get("local_transform", 4 * span <= length and length > 2**13)


def fourier_variance(half_width: int, stride: int, length: int) -> bool:
    """The variance's long filters by Fourier transforms, and not by matrix products."""
    return _FORCED.get("fourier_variance", half_width >= 48 * stride and length >= 16 * half_width)


def sorting_network() -> bool:
    """XLA's CPU sort compares one pair of scalars at a time, and a network compares whole rows."""
    return _FORCED.get("sorting_network", on_cpu())


def host_sort(*trees: object) -> bool:
    """NumPy's sort for concrete draws, as its time for each hardly grows with their number."""
    return _FORCED.get("host_sort", on_cpu(trees))


def unrolled_threefry() -> bool:
    """On a CPU, JAX runs Threefry's rounds as a loop over whole arrays."""
    return _FORCED.get("unrolled_threefry", on_cpu())


def chain_by_doubling() -> bool:
    """A block tridiagonal system in logarithmic depth, as a GPU pays for each trip of a loop."""
    return _FORCED.get("chain_by_doubling", not on_cpu())


def unoptimised(numbers: float) -> bool:
    """For small arrays: code that compiles in a third of the time, and runs 2-5 times as long."""
    return _FORCED.get("unoptimised", numbers <= 2**17)


def input_in_pieces(numbers: int) -> bool:
    """Check and transpose a series on the host in pieces that stay in the cache."""
    return _FORCED.get("input_in_pieces", numbers > 2**18)


def pandas_reader(size: int) -> bool:
    """The body of a text table of so many bytes by pandas' parser, and not cell by cell."""
    return _FORCED.get("pandas_reader", size > 2**16)
