"""How a study ends."""

Checks = dict[str, bool]


def at_most(name: str, value: float, limit: float) -> Checks:
    return {f"{name}: {value:.2f} (at most {limit})": value <= limit}


def at_least(name: str, value: float, limit: float) -> Checks:
    return {f"{name}: {value:.2f} (at least {limit})": value >= limit}


def verdict(checks: Checks) -> int:
    """Print each check, and return the exit status."""
    for name, passed in checks.items():
        print(f"{'PASS' if passed else 'FAIL'}: {name}", flush=True)
    return int(not all(checks.values()))
