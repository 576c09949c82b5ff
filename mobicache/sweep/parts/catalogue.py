"""The parts, in the order in which they are built and draw."""

from mobicache.sweep.parts.contacts import ContactsPart
from mobicache.sweep.parts.library import LibraryPart
from mobicache.sweep.parts.part import Part
from mobicache.sweep.parts.requests import RequestsPart

PARTS: list[type[Part]] = [ContactsPart, LibraryPart, RequestsPart]
