"""The version, apart from `coregion/__init__.py` so that no module need import that."""

__version__ = "0.2.0"
