"""What the pictures of one volume share, worked out once and only when it is wanted."""

from collections.abc import Callable
from functools import cache, cached_property, partial

from ...coordinates import is_mni
from ..scene import Scene
from .anatomy import Anatomy, choose_anatomy
from .outlines import Shape, region_shape


class VolumeScene(Scene):
    """A result in voxels."""

    @cached_property
    def on_mni(self) -> bool:
        """Whether the map may be drawn on the MNI brain."""
        return is_mni(self.record)

    @cached_property
    def anatomy(self) -> Anatomy:
        """What lies behind slices."""
        return choose_anatomy(self.record, self.options.bg_img, self.on_mni)

    @cached_property
    def shape(self) -> Callable[[int], Shape | None]:
        """What returns a row's region on a lattice, if it has one."""
        return cache(partial(region_shape, self.record))
