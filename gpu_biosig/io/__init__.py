"""Recordings in files, behind one lazy interface."""

from gpu_biosig.io._formats import open_recording
from gpu_biosig.io._recording import Annotation, Channel, Recording, Segment

__all__ = ["Annotation", "Channel", "Recording", "Segment", "open_recording"]
