"""`jaxlsw demo`: the paper's case study, under R's conventions."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import jaxlsw as lsw

from .output import save_figure, staged


def run_demo(out: Path) -> None:
    def timed(name: str, stage: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        result = jax.block_until_ready(stage())
        print(f"  {name:<28}{time.perf_counter() - start:6.2f} s", flush=True)
        return result

    x = lsw.datasets.eu_stock_returns()
    key = jax.random.key(0)
    with staged(out) as folder:
        print("European stock indices, 1,024 daily log-returns. Times include compilation.")
        s = timed("estimate", lambda: lsw.estimate(x, "db7", align=False, boundary="periodic"))
        interval = timed(
            "variance and interval", lambda: lsw.confidence_interval(s, method="plugin")
        )
        coherence = timed("coherence", lambda: lsw.coherence(s))
        partial = timed("partial coherence", lambda: lsw.partial_coherence(s))
        boot = timed(
            "bootstrap, 100 replicates", lambda: lsw.bootstrap(key, s, 100, method="percentile")
        )
        test = timed("stationarity test", lambda: lsw.stationarity_test(key, x))

        def figures() -> None:
            save_figure(lsw.plot_series(x), folder / "returns.png")
            for level in (1, 2):
                save_figure(
                    s.plot(level, interval=interval), folder / f"spectrum_level_{level}.png"
                )
                save_figure(coherence.plot(level), folder / f"coherence_level_{level}.png")
                save_figure(partial.plot(level), folder / f"partial_coherence_level_{level}.png")
            save_figure(boot.plot(1), folder / "bootstrap_level_1.png")
            pair = ("SMI", "CAC")
            save_figure(coherence.plot(1, pair), folder / "coherence_smi_cac_level_1.png")
            save_figure(s.plot(pair=pair), folder / "spectrum_smi_cac_levels.png")
            save_figure(s.plot(pair=pair, kind="image"), folder / "spectrum_smi_cac_image.png")

        timed("figures", figures)
    print(f"\n{s.summary()}\n")
    for result in (coherence, partial):
        mean = result.pair("SMI", "CAC")[0].mean()
        print(f"Mean level-1 SMI-CAC {result.quantity}: {mean:.3f}")
    each = ", ".join(f"{name} {p:.3f}" for name, p in zip(x, test.channel_p_values, strict=True))
    print(f"Stationarity p-values: {each}; joint {test.p_value:.3f}")
    print(f"\nFigures are in {out}")
