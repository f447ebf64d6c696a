"""What the figure and the fitted exponents take from the measured rows."""

from experiments.records import Row


def completed(rows: list[Row]) -> list[Row]:
    """Where Ipopt found no point, its time says only when it gave up."""
    return [row for row in rows if row["cost"] is not None and row["ipopt_cost"] is not None]


def series(rows: list[Row], column: str) -> tuple[list[int], list[float]]:
    """The numbers of buses and the column's values, where it has one."""
    points = sorted((row["buses"], row[column]) for row in rows if row["buses"] and row[column])
    return [buses for buses, _ in points], [value for _, value in points]
