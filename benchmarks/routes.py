"""What each of the plan's routes gains, from start to end of a job."""

from .releases import in_turns
from .report import ROOT, Report

# Each route as it is switched over, and a job that it serves.
ROUTES = {
    "threads=0": "The paper's bootstrap, 100 replicates",
    "elementwise=0": "Bootstrap, 8 channels, 30 replicates",
    "gram_products=0": "32 × 30,720, a rhythm",
    "local_transform=0": "2 × 2,097,152 at five levels and stride 16",
    "fourier_variance=0": "Variance of 3 × 16,384",
    "sorting_network=0": "The paper's bootstrap inside `jit`",
    "host_sort=0": "Bootstrap of one level, 10,000 replicates",
    "unrolled_threefry=0": "Simulation of 100 series, 3 × 4,096 at five levels",
    "chain_by_doubling=1": "`impute` of 3 × 1,024",
    "input_in_pieces=0": "64 × 153,600, a rhythm",
    "pandas_reader=0": "Reading a table of 16 × 20,000",
    "unoptimised=0": "First call of `forecast` on 3 × 1,024",
}


def run(report: Report) -> None:
    rows = []
    for route, job in ROUTES.items():
        ((first, warm),) = in_turns([job], ROOT, route)
        planned, forced = first if job.startswith("First") else warm
        name, taken = route.split("=")
        rows.append([f"`{name}`", job, "on" if taken == "1" else "off", f"{forced / planned:.1f}"])
    report.table("routes", ["Route", "Job", "Switched", "Times as long"], rows)
