"""Tables and figures as the benchmarks print them."""

from collections.abc import Iterable, Sequence


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    if 0.9 < value < 1.1:  # a ratio that has to be read against a margin of 2%
        return f"{value:.3f}"
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    lines = [header, ["-" * width for width in widths], *body]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
