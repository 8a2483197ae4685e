from tests.links.traces.conftest import trace

__all__ = ["trace"]
