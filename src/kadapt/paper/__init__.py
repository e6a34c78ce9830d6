"""The paper's figures and examples, computed afresh."""

from kadapt.paper.reproduction import reproduce

__all__ = ["reproduce"]
