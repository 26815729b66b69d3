"""The options of `read_series`, as the readers take them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    columns: list[str] | None
    time: str | bool
    header: bool | None
    delimiter: str | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    encoding: str | None
    sheet: str | int | None
    na_values: tuple[float, ...] | None
    variables: list[str] | None
    trials: bool | None
