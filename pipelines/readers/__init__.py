"""From users' files to readings. Start at `survey.survey`.

Imports stay light here, because commands import `options` to answer `--help`.
"""


def read_text_table(path: str) -> list[list[str]]:
    """The rows of a small side file, trimmed and without blank ones, however it was saved."""
    from pipelines.readers.containers import read_small_table

    return read_small_table(path)
