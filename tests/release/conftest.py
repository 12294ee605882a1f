from tests.service.conftest import new_database, postgres, stages, start

__all__ = ["new_database", "postgres", "stages", "start"]
