"""Writing a count with its noun, in the singular or the plural, for messages to users."""


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    """
    >>> plural(1, "alarm"), plural(1200, "alarm"), plural(2, "series", "series")
    ('1 alarm', '1,200 alarms', '2 series')
    """
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"
