from saepipe.inputs.formats.columnar import write_copy

__all__ = ["write_copy"]
