import gc


def pytest_collection_finish():
    """Scanning the imported libraries again and again would take much of the time."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
