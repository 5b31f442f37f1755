"""The module that writes and reads the images of each kind of space."""

from . import grayordinates, surfaces, volumes

MODULES = {"volume": volumes, "surface": surfaces, "grayordinates": grayordinates}
